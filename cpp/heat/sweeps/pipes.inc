// The upwind scheme on a batch of pipes, and its adjoint. Segment s of a side obeys
//
//   (C + U + K + c m[t]) x[t] = C x[t-1] + c m[t] upstream[t] + U ambient[t] + K beside[t],
//
// where `beside` is segment S + 1 - s of the other side. So x[t] = a[t] x[t-1] + r[t]. One pass
// from zero gives z; then x[t] = z[t] + P[t] x[0] with P the running product of a, and on a cyclic
// day x[0] = z[T] / (1 - P[T]). The adjoint is the same recurrence backwards in time.

// Turns a row for each pipe into a vector for each period.
template <class RowOf>
inline void gather(const Stage& stage, RowOf row_of, int blocks, V* series) {
  const V* rows[kLanes];
  for (int lane = 0; lane < kLanes; ++lane) rows[lane] = vectors(row_of(stage.pipes[lane]));
  for (int block = 0; block < blocks; ++block) {
    V square[kLanes];
    for (int lane = 0; lane < kLanes; ++lane) square[lane] = rows[lane][block];
    transpose(square);
    for (int lane = 0; lane < kLanes; ++lane) series[block * kLanes + lane] = square[lane];
  }
}

template <bool kAdd>
inline void scatter(const Stage& stage, const V* series, int blocks, Rows& rows) {
  V* to[kLanes];
  const int count = stage.count;
  for (int lane = 0; lane < kLanes; ++lane) to[lane] = vectors(rows[stage.pipes[lane]]);
  for (int block = 0; block < blocks; ++block) {
    V square[kLanes];
    for (int lane = 0; lane < kLanes; ++lane) square[lane] = series[block * kLanes + lane];
    transpose(square);
    for (int lane = 0; lane < kLanes; ++lane)
      if (lane < count) to[lane][block] = kAdd ? to[lane][block] + square[lane] : square[lane];
  }
}

template <class ValueOf>
inline V by_lane(const Stage& stage, ValueOf value_of) {
  double lanes[kLanes];
  for (int lane = 0; lane < kLanes; ++lane) lanes[lane] = value_of(stage.pipes[lane]);
  V vector;
  std::memcpy(&vector, lanes, sizeof(V));
  return vector;
}

inline V* series_of(Workspace& w, const Stage& stage, int series) {
  return vectors(w.batch_data[std::size_t(stage.batch) * w.layout.series() + series]);
}

inline Single* falls_of(Workspace& w, const Stage& stage, int side, int segment) {
  V* both = series_of(w, stage, w.layout.fall(segment));
  return reinterpret_cast<Single*>(both) + side * w.net.periods;
}

// A recurrence leaves the memory idle, so it asks for what the batch after it will need. Each
// segment asks for its own falls, and the first two for a series that all segments share.
struct Ahead {
  Ahead(Workspace& w, const Stage& stage, int side, int segment, bool downstream) {
    Stage next = stage;
    next.batch = std::clamp(stage.batch + (downstream ? 1 : -1), 0, w.plan.batches - 1);
    falls = falls_of(w, next, side, segment);
    shared = series_of(w, next, std::min(segment - 1, BatchLayout::kInverse));
  }
  void fetch(int t) const {
    prefetch(falls + t);
    prefetch(shared + t);
  }
  const Single* falls;
  const V* shared;
};

template <bool kTwin, bool kLean>
void upwind_forward(Workspace& w, int part, const Stage& stage, int side, bool new_flows) {
  const Network& net = w.net;
  const BatchLayout layout = w.layout;
  const int periods = net.periods, blocks = vectors_for(periods), segments = net.segments;
  const V* constants = vectors(w.batch_constants[stage.batch]);
  const V store = constants[0], loss = constants[1], coupling = constants[2];
  V* carried = series_of(w, stage, layout.kCarried);
  V* inverse = series_of(w, stage, layout.kInverse);
  if (new_flows) {
    gather(stage, [&](int pipe) { return w.value.flow[pipe]; }, blocks, carried);
    const double c = net.heat_capacity;
    for (int t = 0; t < periods; ++t) {
      carried[t] *= c;
      inverse[t] = 1 / (store + loss + coupling + carried[t]);
    }
  }
  const Rows& nodes = side == kSupply ? w.value.supply : w.value.return_c;
  const int* inlet_node = side == kSupply ? net.tail.data() : net.head.data();
  V* x =
      kLean ? vectors(w.scratch[3 * part + 2]) : series_of(w, stage, layout.temperature(side, 0));
  gather(stage, [&](int pipe) { return nodes[inlet_node[pipe]]; }, blocks, x);

  const double* ambient = net.ambient.data();
  V *product = vectors(w.scratch[3 * part]), *pass = vectors(w.scratch[3 * part + 1]);
  V closure{}, moved{};
  for (int s = 1; s <= segments; ++s) {
    const V* upstream = x;
    const V* beside =
        kTwin ? series_of(w, stage, layout.temperature(1 - side, segments + 1 - s)) : x;
    Single* fall = kLean ? falls_of(w, stage, side, s) : nullptr;
    if (!kLean) x = series_of(w, stage, layout.temperature(side, s));
    V z{}, running = V{} + 1;
    const Ahead ahead(w, stage, side, s, side == kSupply);
    for (int t = 0; t < periods; ++t) {
      if (kLean) ahead.fetch(t);
      V gain = carried[t] * upstream[t] + loss * ambient[t];
      if (kTwin) gain += coupling * beside[t];
      const V a = store * inverse[t];
      pass[t] = z = a * z + gain * inverse[t];
      if (s == 1) product[t] = running *= a;
    }
    if (s == 1 && net.cyclic()) closure = 1 / (1 - running);
    const auto start_of = [&](int pipe) { return net.start[net.segment_index(side, pipe, s - 1)]; };
    const V start = net.cyclic() ? z * closure : by_lane(stage, start_of);
    for (int t = 0; t < periods; ++t) {
      const V temperature = pass[t] + product[t] * start;
      if (kTwin) moved = larger(moved, larger(temperature - x[t], x[t] - temperature));
      if (kLean) fall[t] = narrowed(upstream[t] - temperature);
      x[t] = temperature;
    }
    if (!net.cyclic()) {
      const Lanes last(x[periods - 1]);
      for (int lane = 0; lane < stage.count; ++lane)
        w.value.last[side * net.pipes() + stage.pipes[lane]][s - 1] = last.lane[lane];
    }
  }
  scatter<false>(stage, x, blocks, w.end[side]);
  if (kTwin)
    for (double lane : Lanes(moved).lane) w.change[part] = std::max(w.change[part], lane);
}

template <bool kTwin>
void upwind_adjoint(Workspace& w, int part, const Stage& stage, int side) {
  const Network& net = w.net;
  const BatchLayout layout = w.layout;
  const int periods = net.periods, blocks = vectors_for(periods), segments = net.segments;
  const V* constants = vectors(w.batch_constants[stage.batch]);
  const V store = constants[0], coupling = constants[2];
  const V* carried = series_of(w, stage, layout.kCarried);
  const V* inverse = series_of(w, stage, layout.kInverse);
  V *product = vectors(w.scratch[3 * part]), *carry = vectors(w.scratch[3 * part + 1]);
  V* d_flow = vectors(w.scratch[3 * part + 2]);
  gather(stage, [&](int pipe) { return w.carry[pipe]; }, blocks, carry);

  const double c = net.heat_capacity;
  V closure{};
  for (int s = segments; s >= 1; --s) {
    const bool first = s == segments;
    const Single* fall = kTwin ? nullptr : falls_of(w, stage, side, s);
    const V* x = kTwin ? series_of(w, stage, layout.temperature(side, s)) : nullptr;
    const V* upstream = kTwin ? series_of(w, stage, layout.temperature(side, s - 1)) : nullptr;
    V* kept = kTwin ? series_of(w, stage, layout.adjoint(side, s)) : nullptr;
    const V* beside = kTwin ? series_of(w, stage, layout.adjoint(1 - side, segments + 1 - s)) : x;
    const auto seed_of = [&](int pipe) { return w.seed.last[side * net.pipes() + pipe][s - 1]; };
    if (!net.cyclic()) carry[periods - 1] += by_lane(stage, seed_of);
    V z{}, running = V{} + 1;
    const Ahead ahead(w, stage, side, s, side == kReturn);
    for (int t = periods - 1; t >= 0; --t) {
      if (!kTwin) ahead.fetch(periods - 1 - t);
      const V a = store * inverse[t], gain = kTwin ? carry[t] + coupling * beside[t] : carry[t];
      carry[t] = z = a * z + gain * inverse[t];
      if (first) product[t] = running *= a;
    }
    if (first && net.cyclic()) closure = 1 / (1 - running);
    const V start = z * closure;
    for (int t = 0; t < periods; ++t) {
      const V mu = carry[t] + product[t] * start;
      const V by_flow = mu * c * (kTwin ? upstream[t] - x[t] : widened(fall[t]));
      if (kTwin) kept[t] = mu;
      d_flow[t] = first ? by_flow : d_flow[t] + by_flow;
      carry[t] = carried[t] * mu;
    }
  }
  scatter<false>(stage, carry, blocks, w.carry);
  scatter<true>(stage, d_flow, blocks, w.d_flow);
}

inline void pipes_forward(Workspace& w, int part, const Stage& stage, int side, bool new_flows) {
  if (w.direct) {
    for (int lane = 0; lane < stage.count; ++lane) {
      if (new_flows) w.direct->prepare(w, stage.pipes[lane]);
      w.change[part] = std::max(w.change[part], w.direct->forward(w, side, stage.pipes[lane]));
    }
  } else if (stage.count > 0) {
    const auto apart = w.layout.lean ? upwind_forward<false, true> : upwind_forward<false, false>;
    (w.net.twin ? upwind_forward<true, false> : apart)(w, part, stage, side, new_flows);
  }
}

inline void pipes_adjoint(Workspace& w, int part, const Stage& stage, int side) {
  if (w.direct) {
    for (int lane = 0; lane < stage.count; ++lane) w.direct->adjoint(w, side, stage.pipes[lane]);
  } else if (stage.count > 0) {
    (w.net.twin ? upwind_adjoint<true> : upwind_adjoint<false>)(w, part, stage, side);
  }
}
