// Replaces each packed lower triangle by the inverse of its Cholesky factor. It mirrors the CPU's `invert_factor`.
//
// An item is a triangle. It is worked on in place, since FXC may refuse a dynamic store into a local array.

@group(0) @binding(2) var<storage, read> starts: array<u32>;
@group(0) @binding(3) var<storage, read_write> values: array<Real>;

fn run(group: u32, lane: u32) {
    let item = first_item(group, lane);
    if item >= params.end {
        return;
    }
    let first = starts[item - base(2u)] - base(3u);
    let end = starts[item + 1u - base(2u)] - base(3u);
    var row = first;
    for (var i = 0u; row < end; i++) {
        var other = first;
        for (var j = 0u; j <= i; j++) {
            var sum = values[row + j];
            for (var k = 0u; k < j; k++) {
                sum -= values[row + k] * values[other + k];
            }
            if j < i {
                values[row + j] = sum * values[other + j];
            } else {
                values[row + j] = ONE / sqrt(select(ONE, sum, sum > ZERO));
            }
            other += j + 1u;
        }
        row += i + 1u;
    }
    row = first;
    for (var i = 0u; row < end; i++) {
        for (var j = 0u; j < i; j++) {
            var sum = ZERO;
            for (var k = j; k < i; k++) {
                sum += values[row + k] * values[first + k * (k + 1u) / 2u + j];
            }
            values[row + j] = -sum * values[row + i];
        }
        row += i + 1u;
    }
}
