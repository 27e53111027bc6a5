// A step of preconditioned CG on the tangent space of spheres, and the partial sums of <r, z>.
// `Backend::tangent_step` has the equations.
//
// A row has WIDTH packs, and a TEAM of lanes, which read neighbouring packs.

@group(0) @binding(2) var<storage, read> x: array<Pack>;
@group(0) @binding(3) var<storage, read> direction: array<Pack>;
@group(0) @binding(4) var<storage, read_write> image: array<Pack>;
@group(0) @binding(5) var<storage, read_write> solution: array<Pack>;
@group(0) @binding(6) var<storage, read_write> residual: array<Pack>;
@group(0) @binding(7) var<storage, read> weights: array<Real>;
@group(0) @binding(8) var<storage, read_write> partials: array<Real>;

fn run(group: u32, lane: u32) {
    let alpha = scalars[Alpha];
    var sum = ZERO;
    for (var turn = 0u; turn < ITEMS; turn++) {
        let row = team_item(group, lane, turn);
        let packs = select(0u, WIDTH, row < params.end);
        let at = row * WIDTH - pack_base(2u);

        var own = vec3(ZERO);
        for (var c = at + lane % TEAM; c < at + packs; c += TEAM) {
            own += vec3(pack_dot(image[c], x[c]), pack_dot(x[c], x[c]), ZERO);
        }
        let sums = team_all_reduce(lane, own);

        for (var c = at + lane % TEAM; c < at + packs; c += TEAM) {
            solution[c] += alpha * direction[c];
            let r = residual[c] - alpha * (image[c] - sums.x / sums.y * x[c]);
            let z = weights[row - base(7u)] * r;
            residual[c] = r;
            image[c] = z;
            sum += pack_dot(r, z);
        }
    }
    let total = workgroup_sum(lane, sum);
    if lane == 0u {
        partials[params.partial + group] = total;
    }
}
