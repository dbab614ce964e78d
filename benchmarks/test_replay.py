"""The audit's replay of set-points, beside the reference program in accuracy and speed."""

import numpy as np

from kelvolt.dispatch.audit.replay import replayed
from kelvolt.options import Options
from support.peers.operate import network_of, reference, restless_set_points


def test_the_replay_beside_the_reference(measure, record, full):
    for name in ("utility12", "utility200", "utility1000")[: 2 + full]:
        case, peer = network_of(name), reference(name)
        outlet, share = restless_set_points(case, seed=1)
        rows = case.index_of("heat_nodes", peer.nodes.index)
        # A replay is cached, so each repeat takes a case of its own.
        fresh = [case.replace() for _ in range(3)]
        ours = measure(lambda c=fresh, o=outlet, s=share: replayed(c.pop(), Options(), o, s), 3)
        theirs = measure(lambda p=peer, o=outlet[rows], s=share[rows]: p.run(o, s), 3)
        water, heat = ours.value, peer.means(theirs.value["heat"])
        off = np.abs(water.mean(water.heat)[rows] - heat).sum(0).max() / heat.sum(0).mean()
        supply = np.abs(water.supply[rows] - peer.means(theirs.value["supply"], 4))[peer.loads]
        row = {
            "Case": name,
            "Kelvolt (s)": round(ours.seconds, 3),
            "Reference (s)": round(theirs.seconds, 3),
            "Worst period's plant heat (%)": round(100 * off, 3),
            "Worst quarter hour's supply (K)": round(supply.max(), 3),
        }
        record("replay", row)
