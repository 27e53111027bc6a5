// What every kernel shares. The host puts before it `Real`, `Pack` (PACK reals), the scalars' slots,
// `LANES` and the kernel's own constants.
//
// An array may be longer than one binding, so a kernel sees a window of it. Indices count from the
// array's start, and `base(binding)` is the index at which that binding's window begins. The
// kernels that walk all their arrays in step get aligned windows, and count from their start.

struct Params {
    // Fixed coefficients.
    real: vec4<Real>,
    // The slot that multiplies each coefficient, or NO_SLOT.
    slot: vec4<u32>,
    // The items of this dispatch, begin <= item < end.
    begin: u32,
    end: u32,
    // Where this dispatch's workgroups put their partial sums.
    partial: u32,
    // The reals in a streaming kernel's windows, less the padding.
    reals: u32,
    // The kernel's own integers.
    word: vec4<u32>,
    bases: array<vec4<u32>, 2>,
}

@group(0) @binding(0) var<uniform> params: Params;

const NO_SLOT: u32 = 0xffffffffu;
const ZERO: Real = Real(0);
const ONE: Real = Real(1);

fn base(binding: u32) -> u32 {
    return params.bases[(binding - 1u) / 4u][(binding - 1u) % 4u];
}

// The same, counted in packs.
fn pack_base(binding: u32) -> u32 {
    return base(binding) / PACK;
}

// Quad i of a streamed array, with zeros in place of any padding, which may hold anything.
fn unpadded(quad: vec4<Real>, i: u32) -> vec4<Real> {
    // Not `vec4<Real>()`: beside `Pack()`, naga's HLSL would define the same helper twice.
    return select(vec4(ZERO), quad, vec4(4u * i) + vec4(0u, 1u, 2u, 3u) < vec4(params.reals));
}

fn stopped() -> bool {
    return scalars[Stop] != ZERO;
}

fn coefficient(i: u32) -> Real {
    if params.slot[i] == NO_SLOT {
        return params.real[i];
    }
    return params.real[i] * scalars[params.slot[i]];
}

// A workgroup takes a run of LANES * ITEMS items, and neighbouring lanes take neighbouring items.
fn first_item(group: u32, lane: u32) -> u32 {
    return params.begin + group * (LANES * ITEMS) + lane;
}

fn item_limit(group: u32) -> u32 {
    return min(params.end, params.begin + (group + 1u) * (LANES * ITEMS));
}

var<workgroup> lane_sums: array<Real, LANES>;
var<workgroup> octet_sums: array<Real, 8>;

// The workgroup's sum, in lane 0. The order is fixed, so the bits are too.
fn workgroup_sum(lane: u32, value: Real) -> Real {
    lane_sums[lane] = value;
    workgroupBarrier();
    if lane < 8u {
        var sum = ZERO;
        for (var i = lane; i < LANES; i += 8u) {
            sum += lane_sums[i];
        }
        octet_sums[lane] = sum;
    }
    workgroupBarrier();
    var total = ZERO;
    if lane == 0u {
        for (var i = 0u; i < 8u; i++) {
            total += octet_sums[i];
        }
    }
    return total;
}

// Where TEAM neighbouring lanes share an item, a workgroup takes TEAMS items in each of ITEMS turns.
const TEAMS: u32 = LANES / TEAM;

// It is `params.end` or more for a lane with nothing to do.
fn team_item(group: u32, lane: u32, turn: u32) -> u32 {
    return select(params.end, params.begin + (group * ITEMS + turn) * TEAMS + lane / TEAM, lane < TEAMS * TEAM);
}

// The team's sum, in its first lane. Every lane of the workgroup must call it.
fn team_sum(lane: u32, value: Real) -> Real {
    var total = value;
    if TEAM > 1u {
        lane_sums[lane] = value;
        workgroupBarrier();
        if lane % TEAM == 0u && lane < TEAMS * TEAM {
            for (var other = 1u; other < TEAM; other++) {
                total += lane_sums[lane + other];
            }
        }
        workgroupBarrier();
    }
    return total;
}

var<workgroup> lane_triples: array<vec3<Real>, LANES>;

// The team's sums, in each of its lanes. Every lane of the workgroup must call it.
fn team_all_reduce(lane: u32, own: vec3<Real>) -> vec3<Real> {
    var total = own;
    if TEAM > 1u {
        lane_triples[lane] = own;
        workgroupBarrier();
        total = vec3(ZERO);
        for (var other = 0u; other < TEAM; other++) {
            total += lane_triples[min(lane / TEAM, TEAMS - 1u) * TEAM + other];
        }
        workgroupBarrier();
    }
    return total;
}
