// The end of a reduction: one workgroup adds up `end` partial sums, and lane 0 applies recurrence
// word[0] to the scalars. This is the twin of `Scalars::apply`, which explains the steps.

@group(0) @binding(1) var<storage, read_write> scalars: array<Real>;
@group(0) @binding(2) var<storage, read> partials: array<Real>;

fn cg_start(sum: Real) {
    scalars[RESIDUAL] = sum;
    scalars[DIRECTION_SQUARED] = sum;
    scalars[TARGET] = max(scalars[TARGET], scalars[REDUCTION] * sum);
    if sum <= scalars[TARGET] {
        scalars[STOP] = CONVERGED;
    }
}

fn cg_curvature(sum: Real) {
    let xx = scalars[STEP_SQUARED];
    let xp = scalars[STEP_ALONG];
    let pp = scalars[DIRECTION_SQUARED];
    let room = max(scalars[RADIUS_SQUARED] - xx, ZERO);
    var alpha = ZERO;
    if room > ZERO {
        alpha = room / (xp + sqrt(xp * xp + pp * room));
    }
    if sum <= ZERO {
        scalars[PENDING] = NEGATIVE_CURVATURE;
    } else if scalars[RADIUS_SQUARED] > ZERO && scalars[RESIDUAL] >= alpha * sum {
        scalars[PENDING] = BOUNDARY;
    } else {
        alpha = scalars[RESIDUAL] / sum;
    }
    scalars[ALPHA] = alpha;
    scalars[DECREASE] += alpha * (scalars[RESIDUAL] - Real(0.5) * alpha * sum);
    scalars[STEP_SQUARED] = xx + alpha * (Real(2) * xp + alpha * pp);
    scalars[STEPS] += ONE;
}

fn cg_residual(sum: Real) {
    let beta = sum / scalars[RESIDUAL];
    scalars[BETA] = beta;
    scalars[STEP_ALONG] = beta * (scalars[STEP_ALONG] + scalars[ALPHA] * scalars[DIRECTION_SQUARED]);
    scalars[DIRECTION_SQUARED] = sum + beta * beta * scalars[DIRECTION_SQUARED];
    scalars[RESIDUAL] = sum;
    if scalars[PENDING] != ZERO {
        scalars[STOP] = scalars[PENDING];
    } else if sum <= scalars[TARGET] {
        scalars[STOP] = CONVERGED;
    } else if scalars[MOST_DECREASE] > ZERO && scalars[DECREASE] > scalars[MOST_DECREASE] {
        scalars[STOP] = BOUNDARY;
    }
}

fn history_index() -> u32 {
    return HISTORY + 2u * (u32(f32(scalars[STEPS])) % HISTORY_STEPS);
}

fn lanczos_off_diagonal(sum: Real) {
    let beta = sqrt(sum);
    scalars[history_index() + 1u] = beta;
    scalars[STEPS] += ONE;
    if beta <= scalars[REDUCTION] * (abs(scalars[ALPHA]) + scalars[BETA]) {
        scalars[STOP] = CONVERGED;
    } else {
        scalars[INVERSE] = ONE / beta;
    }
    scalars[BETA] = beta;
}

fn inverse_root(square: Real) -> Real {
    return select(ZERO, ONE / sqrt(square), square > ZERO);
}

// The sum is the clamped part, and real[0] is the ball's radius.
fn ball_scale(sum: Real) {
    let room = max(params.real[0] * params.real[0] - sum, ZERO);
    scalars[BALL_SCALE] = ONE;
    if scalars[BALL_FREE] > room {
        scalars[BALL_SCALE] = sqrt(room / scalars[BALL_FREE]);
    }
}

@compute @workgroup_size(LANES)
fn main(@builtin(local_invocation_index) lane: u32) {
    var part = ZERO;
    for (var i = lane; i < params.end; i += LANES) {
        part += partials[i];
    }
    let sum = workgroup_sum(lane, part);
    if lane != 0u || stopped() {
        return;
    }
    switch params.word[0] {
        case 0u: {
            scalars[params.word[1]] = sum;
        }
        case 1u: {
            cg_start(sum);
        }
        case 2u: {
            cg_curvature(sum);
        }
        case 3u: {
            cg_residual(sum);
        }
        case 4u: {
            scalars[ALPHA] = sum;
            scalars[history_index()] = sum;
        }
        case 5u: {
            lanczos_off_diagonal(sum);
        }
        case 6u: {
            scalars[STEPS] = select(scalars[STEPS] + ONE, ZERO, sum > ZERO);
            scalars[BETA] = scalars[STEPS] / (scalars[STEPS] + Real(3));
        }
        case 7u: {
            scalars[SQUARES] += sum;
            scalars[LENGTH] = inverse_root(scalars[SQUARES]);
        }
        case 8u: {
            scalars[STEPS] = ZERO;
            scalars[BETA] = ZERO;
            scalars[INVERSE] = inverse_root(sum);
        }
        default: {
            ball_scale(sum);
        }
    }
}
