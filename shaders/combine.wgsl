// out = coefficient(0) * out + coefficient(1) * x + coefficient(2) * y, for TERMS of x and y, and
// with NORM the partial sums of |out|^2.

@group(0) @binding(2) var<storage, read> x: array<Pack>;
@group(0) @binding(3) var<storage, read> y: array<Pack>;
@group(0) @binding(4) var<storage, read_write> out: array<Pack>;
@group(0) @binding(5) var<storage, read_write> partials: array<Real>;

fn run(group: u32, lane: u32) {
    let keep = coefficient(0u);
    let a = coefficient(1u);
    let b = coefficient(2u);
    var sum = ZERO;
    for (var i = first_item(group, lane); i < item_limit(group); i += LANES) {
        var result = Pack();
        if KEEP == 1u {
            result = keep * out[i];
        }
        if TERMS > 0u {
            result += a * x[i];
        }
        if TERMS > 1u {
            result += b * y[i];
        }
        out[i] = result;
        sum += dot(unpadded(result, i), unpadded(result, i));
    }
    if NORM == 1u {
        let total = workgroup_sum(lane, sum);
        if lane == 0u {
            partials[params.partial + group] = total;
        }
    }
}
