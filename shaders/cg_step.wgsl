// x += alpha * p and r -= alpha * Ap, and with NORM the partial sums of |r|^2.

@group(0) @binding(2) var<storage, read> p: array<Pack>;
@group(0) @binding(3) var<storage, read> ap: array<Pack>;
@group(0) @binding(4) var<storage, read_write> x: array<Pack>;
@group(0) @binding(5) var<storage, read_write> r: array<Pack>;
@group(0) @binding(6) var<storage, read_write> partials: array<Real>;

fn run(group: u32, lane: u32) {
    let alpha = scalars[Alpha];
    var sum = ZERO;
    for (var i = first_item(group, lane); i < item_limit(group); i += LANES) {
        x[i] += alpha * p[i];
        let residual = r[i] - alpha * ap[i];
        r[i] = residual;
        sum += dot(unpadded(residual, i), unpadded(residual, i));
    }
    if NORM == 1u {
        let total = workgroup_sum(lane, sum);
        if lane == 0u {
            partials[params.partial + group] = total;
        }
    }
}
