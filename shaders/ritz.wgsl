// The least eigenpair of the tridiagonal matrix in the scalars' history, in one workgroup. It mirrors
// `Tridiagonal::lowest_pair`. real[0] is the level, real[1] the machine epsilon, and word[0] the rounds.

@group(0) @binding(1) var<storage, read_write> scalars: array<Real>;
@group(0) @binding(2) var<storage, read_write> weights: array<Real>;

// The matrix divided by a bound on its norm, so that its spectrum lies in [-1, 1].
var<workgroup> alpha: array<Real, HISTORY_STEPS>;
var<workgroup> beta: array<Real, HISTORY_STEPS>;
var<workgroup> pivots: array<Real, HISTORY_STEPS>;
var<workgroup> ritz: array<Real, HISTORY_STEPS>;
var<workgroup> lane_is_below: array<u32, LANES>;

fn norm_bound(steps: u32) -> Real {
    var most = vec2(ZERO);
    for (var j = 0u; j < steps; j++) {
        most = max(most, abs(vec2(scalars[History + 2u * j], scalars[History + 2u * j + 1u])));
    }
    return most.x + Real(2) * most.y;
}

// 1 if every pivot of T - shift * I is positive.
fn is_below(steps: u32, shift: Real) -> u32 {
    var update = ZERO;
    for (var j = 0u; j < steps; j++) {
        let pivot = alpha[j] - shift - update;
        if pivot <= ZERO {
            return 0u;
        }
        update = beta[j] * beta[j] / pivot;
    }
    return 1u;
}

fn inverse_iteration(steps: u32, shift: Real) {
    var update = ZERO;
    for (var j = 0u; j < steps; j++) {
        pivots[j] = max(alpha[j] - shift - update, params.real[1]);
        update = beta[j] * beta[j] / pivots[j];
        ritz[j] = select(ONE, -ONE, j % 2u == 1u);
    }
    for (var turn = 0u; turn < 3u; turn++) {
        for (var j = 1u; j < steps; j++) {
            ritz[j] -= beta[j - 1u] / pivots[j - 1u] * ritz[j - 1u];
        }
        var next = ZERO;
        var square = ZERO;
        for (var done = 0u; done < steps; done++) {
            let j = steps - 1u - done;
            next = (ritz[j] - beta[j] * next) / pivots[j];
            ritz[j] = next;
            square += next * next;
        }
        for (var j = 0u; j < steps; j++) {
            ritz[j] /= sqrt(square);
        }
    }
}

@compute @workgroup_size(LANES)
fn main(@builtin(local_invocation_index) lane: u32) {
    let steps = min(u32(f32(scalars[Steps])), HISTORY_STEPS);
    let size = norm_bound(steps);
    for (var j = lane; j < steps; j += LANES) {
        alpha[j] = scalars[History + 2u * j] / select(ONE, size, size > ZERO);
        beta[j] = scalars[History + 2u * j + 1u] / select(ONE, size, size > ZERO);
    }
    // Each lane tries one shift, so a round divides the bracket by their number.
    var low = -ONE;
    var width = Real(2);
    for (var turn = 0u; turn < params.word[0]; turn++) {
        workgroupBarrier();
        width /= Real(LANES);
        lane_is_below[lane] = is_below(steps, low + Real(lane) * width);
        workgroupBarrier();
        var below = 0u;
        for (var other = 1u; other < LANES; other++) {
            below += lane_is_below[other];
        }
        low += Real(below) * width;
    }
    if lane != 0u {
        return;
    }
    inverse_iteration(steps, low - Real(4) * params.real[1]);
    for (var j = 0u; j < steps; j++) {
        weights[j] = ritz[j];
    }
    for (var j = steps; j < params.end; j++) {
        weights[j] = ZERO;
    }
    scalars[Ritz] = low * size;
    scalars[IsBelow] = select(ZERO, ONE, low * size < params.real[0]);
    scalars[Stop] = ZERO;
}
