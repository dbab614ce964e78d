"""The pipes of a pandapipes network, as pairs of a supply pipe and its return."""

import numpy as np
import pandas as pd

from kelvolt.case.importers.draft import Draft
from kelvolt.case.importers.operating_point import KELVIN
from kelvolt.errors import Fault
from kelvolt.schema.sheet import LISTED_ROWS, listing


def names_of(frame: pd.DataFrame) -> pd.Series:
    """The elements' names if they tell them apart, else their indices."""
    if frame["name"].is_unique and (frame["name"] != "").all():
        return frame["name"]
    return frame.index.to_series()


def links_of(net: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Pipes, and valves and flow controls as pipes of no length."""
    kinds = ("pipe", "valve", "flow_control")
    links = pd.concat([net[kind].assign(kind=kind) for kind in kinds])
    links["label"] = links["kind"] + " " + links.index
    # Of the two, pandapipes reads the later name.
    links["diameter_m"] = (links["inner_diameter_mm"] / 1000).fillna(links["diameter_m"])
    outer = (links["outer_diameter_mm"] / 1000).fillna(links["diameter_m"])
    links["loss"] = (np.pi * outer * links["u_w_per_m2k"]).where(links["kind"] == "pipe", 0)
    return links.set_index("label")


def add_pipes(
    links: pd.DataFrame,
    names: pd.Series,
    returning: pd.Index,
    ambient_k: float,
    file: str,
    draft: Draft,
) -> None:
    """``names`` are those of the junctions that are kept, and ``returning`` their return side."""
    kept = links["from_junction"].isin(names.index)
    pipes, others = links[kept], links[~kept]
    for label in pipes.index[pipes["qext_w"].fillna(0) != 0][:LISTED_ROWS]:
        problem = f"the qext_w of {listing([label])} cannot be represented"
        draft.faults.append(Fault(problem, "Move it to a heat consumer", file))
    unsized = pipes["diameter_m"].isna() & (pipes["kind"] != "pipe")
    bore = pipes["diameter_m"].mask(unsized, pipes["diameter_m"].max())
    back = others[others["from_junction"].isin(returning)]
    table = {
        "pipe": names_of(pipes),
        "from_node": pipes["from_junction"].map(names),
        "to_node": pipes["to_junction"].map(names),
        "length_m": (pipes["length_km"].fillna(0) * 1000).round(9),
        "diameter_m": bore,
        "loss_w_per_m_k": _mean_loss(pipes, back, draft),
        "roughness_m": pipes["k_mm"] / 1000,
    }
    if pipes.empty or not (bore > 0).all():
        what = (
            f"{listing(pipes.index[~(bore > 0)])} has no diameter"
            if len(pipes)
            else "no pipe leads to a load"
        )
        draft.faults.append(Fault(what, "Correct it in pandapipes", file))
    draft.add("pipes", pd.DataFrame(table))
    if len(others):
        draft.assume(
            "pipes",
            f"The supply side is kept, with {pipes['length_km'].sum():.4g} km of pipe. The return "
            f"side and parts with no load, {others['length_km'].sum():.4g} km, are left out",
        )
    if (pipes["kind"] != "pipe").any():
        draft.assume("pipes", "Open valves and flow controls are pipes of length 0")
    if (pipes["loss_coefficient"] > 0).any():
        draft.assume("pipes", "Local pressure losses (loss_coefficient) are left out")
    _add_ambient(pd.concat([pipes, back]), ambient_k, draft)


def _mean_loss(pipes: pd.DataFrame, back: pd.DataFrame, draft: Draft) -> pd.Series:
    """A case's two sides lose alike, so together they lose what the file's two do."""
    own, other = ((side["loss"] * side["length_km"]).sum() for side in (pipes, back))
    unknown = pipes["loss"].isna().any() or back["loss"].isna().any()
    if unknown or not back["length_km"].sum() or not pipes["length_km"].sum():
        return pipes["loss"]
    if np.isclose(own, other, 1e-6, 0):
        return pipes["loss"]
    draft.assume(
        "pipes.loss_w_per_m_k",
        f"The mean of both sides: in all, the supply pipes lose {1000 * own:.4g} W/K and the "
        f"return pipes {1000 * other:.4g} W/K",
    )
    shares = pipes["loss"] / own if own else 1 / pipes["length_km"].sum() + pipes["loss"]
    return shares * (own + other) / 2


def _add_ambient(pipes: pd.DataFrame, ambient_k: float, draft: Draft) -> None:
    # A pipe of a standard type gets 0 K where no temperature is given.
    kelvin = pipes["text_k"].where(pipes["text_k"] > 0).fillna(ambient_k)
    known = kelvin.notna() & (pipes["length_km"] > 0)
    if known.any():
        mean = np.average(kelvin[known], weights=pipes["length_km"][known])
        draft.ambient_c = round(mean - KELVIN, 2)
        draft.assume(
            "profiles.ambient_c",
            "The mean by length of text_k, or where a pipe has none, of the option "
            "ambient_temperature, unless it is given",
        )
