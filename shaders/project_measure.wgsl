// One round of the dual projection, at the scale t = coefficient(0). With CLAMPED, the partial sums
// of (lower - centre)^2 over the entries that t clamps; without, of (y - centre)^2 over the others.

@group(0) @binding(2) var<storage, read> y: array<Real>;
@group(0) @binding(3) var<storage, read> centre: array<Real>;
@group(0) @binding(4) var<storage, read> lower: array<Real>;
@group(0) @binding(5) var<storage, read_write> partials: array<Real>;

fn run(group: u32, lane: u32) {
    let t = coefficient(0u);
    var sum = ZERO;
    for (var i = first_item(group, lane); i < item_limit(group); i += LANES) {
        let clamped = t * y[i] + (ONE - t) * centre[i] < lower[i];
        if clamped == (CLAMPED == 1u) {
            let offset = select(y[i], lower[i], clamped) - centre[i];
            sum += offset * offset;
        }
    }
    let total = workgroup_sum(lane, sum);
    if lane == 0u {
        partials[params.partial + group] = total;
    }
}
