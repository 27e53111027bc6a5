// The end of a reduction: one workgroup adds up `end` partial sums, and lane 0 applies recurrence
// word[0] to the scalars. It mirrors `Scalars::apply`, which explains the steps.

@group(0) @binding(1) var<storage, read_write> scalars: array<Real>;
@group(0) @binding(2) var<storage, read> partials: array<Real>;

fn cg_start(sum: Real) {
    scalars[Residual] = sum;
    scalars[DirectionSquared] = sum;
    scalars[Target] = max(scalars[Target], scalars[Reduction] * sum);
    if sum <= scalars[Target] {
        scalars[Stop] = CONVERGED;
    }
}

fn cg_curvature(sum: Real) {
    let xx = scalars[StepSquared];
    let xp = scalars[StepAlong];
    let pp = scalars[DirectionSquared];
    let slack = max(scalars[RadiusSquared] - xx, ZERO);
    var alpha = ZERO;
    if slack > ZERO {
        alpha = slack / (xp + sqrt(xp * xp + pp * slack));
    }
    if sum <= ZERO {
        scalars[Pending] = NEGATIVE_CURVATURE;
    } else if scalars[RadiusSquared] > ZERO && scalars[Residual] >= alpha * sum {
        scalars[Pending] = BOUNDARY;
    } else {
        alpha = scalars[Residual] / sum;
    }
    scalars[Alpha] = alpha;
    scalars[Decrease] += alpha * (scalars[Residual] - Real(0.5) * alpha * sum);
    scalars[StepSquared] = xx + alpha * (Real(2) * xp + alpha * pp);
    scalars[Steps] += ONE;
}

fn cg_residual(sum: Real) {
    let beta = sum / scalars[Residual];
    scalars[Beta] = beta;
    scalars[StepAlong] = beta * (scalars[StepAlong] + scalars[Alpha] * scalars[DirectionSquared]);
    scalars[DirectionSquared] = sum + beta * beta * scalars[DirectionSquared];
    scalars[Residual] = sum;
    if scalars[Pending] != ZERO {
        scalars[Stop] = scalars[Pending];
    } else if sum <= scalars[Target] {
        scalars[Stop] = CONVERGED;
    } else if scalars[MaxDecrease] > ZERO && scalars[Decrease] > scalars[MaxDecrease] {
        scalars[Stop] = BOUNDARY;
    }
}

fn history_index() -> u32 {
    return History + 2u * (u32(f32(scalars[Steps])) % HISTORY_STEPS);
}

fn lanczos_off_diagonal(sum: Real) {
    let beta = sqrt(sum);
    scalars[history_index() + 1u] = beta;
    scalars[Steps] += ONE;
    if beta <= scalars[Reduction] * (abs(scalars[Alpha]) + scalars[Beta]) {
        scalars[Stop] = CONVERGED;
    } else {
        scalars[Inverse] = ONE / beta;
    }
    scalars[Beta] = beta;
}

fn inverse_root(square: Real) -> Real {
    return select(ZERO, ONE / sqrt(square), square > ZERO);
}

// The sum is the clamped part, and real[0] is the ball's radius.
fn ball_scale(sum: Real) {
    let slack = max(params.real[0] * params.real[0] - sum, ZERO);
    scalars[BallScale] = ONE;
    if scalars[BallFree] > slack {
        scalars[BallScale] = sqrt(slack / scalars[BallFree]);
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
            scalars[Alpha] = sum;
            scalars[history_index()] = sum;
        }
        case 5u: {
            lanczos_off_diagonal(sum);
        }
        case 6u: {
            scalars[Steps] = select(scalars[Steps] + ONE, ZERO, sum > ZERO);
            scalars[Beta] = scalars[Steps] / (scalars[Steps] + Real(3));
        }
        case 7u: {
            scalars[Squares] += sum;
            scalars[Length] = inverse_root(scalars[Squares]);
        }
        case 8u: {
            scalars[Steps] = ZERO;
            scalars[Beta] = ZERO;
            scalars[Inverse] = inverse_root(sum);
        }
        default: {
            ball_scale(sum);
        }
    }
}
