// One accelerated gradient step for rows that lie on unit spheres, and the partial sums that say whether the
// momentum points uphill. `Backend::sphere_step` has the equations.
//
// A row has WIDTH packs, and a TEAM of lanes, which read neighbouring packs.

@group(0) @binding(2) var<storage, read> gradient: array<Pack>;
@group(0) @binding(3) var<storage, read> sizes: array<Real>;
@group(0) @binding(4) var<storage, read_write> x: array<Pack>;
@group(0) @binding(5) var<storage, read_write> y: array<Pack>;
@group(0) @binding(6) var<storage, read_write> multipliers: array<Real>;
@group(0) @binding(7) var<storage, read_write> norms: array<Real>;
@group(0) @binding(8) var<storage, read_write> partials: array<Real>;

fn run(group: u32, lane: u32) {
    let beta = scalars[Beta];
    let member = lane % TEAM;
    var uphill = ZERO;
    for (var turn = 0u; turn < ITEMS; turn++) {
        let row = team_item(group, lane, turn);
        let packs = select(0u, WIDTH, row < params.end);
        let at = row * WIDTH - pack_base(2u);

        var own = vec3(ZERO);
        for (var c = member; c < packs; c += TEAM) {
            own += vec3(pack_dot(gradient[at + c], y[at + c]), pack_dot(y[at + c], y[at + c]), ZERO);
        }
        let first = team_all_reduce(lane, own);
        let lambda = first.x / first.y;

        own = vec3(ZERO);
        for (var c = member; c < packs; c += TEAM) {
            let r = gradient[at + c] - lambda * y[at + c];
            let e = y[at + c] - x[at + c];
            own += vec3(pack_dot(r, r), pack_dot(r, e), pack_dot(e, e));
        }
        let second = team_all_reduce(lane, own);

        if packs > 0u {
            let step_length = ONE / (sizes[row - base(3u)] + abs(lambda));
            let x_scale = ONE / sqrt(first.y + step_length * step_length * second.x);
            let cosine = x_scale * (Real(0.5) * (first.y + ONE - second.z) + step_length * second.y);
            let y_scale = ONE / sqrt(ONE + Real(2) * beta * (ONE + beta) * (ONE - cosine));
            for (var c = member; c < packs; c += TEAM) {
                let next = x_scale * (y[at + c] - step_length * (gradient[at + c] - lambda * y[at + c]));
                y[at + c] = y_scale * (next + beta * (next - x[at + c]));
                x[at + c] = next;
            }
            if member == 0u {
                multipliers[row - base(6u)] = lambda;
                norms[row - base(7u)] = sqrt(second.x);
                uphill += second.y - step_length * x_scale * second.x;
            }
        }
    }
    let total = workgroup_sum(lane, uphill);
    if lane == 0u {
        partials[params.partial + group] = total;
    }
}
