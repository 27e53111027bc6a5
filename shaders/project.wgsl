// The dual projection: y = clamp(t * y + (1 - t) * centre), with t = coefficient(0).

@group(0) @binding(2) var<storage, read> centre: array<Real>;
@group(0) @binding(3) var<storage, read> lower: array<Real>;
@group(0) @binding(4) var<storage, read> upper: array<Real>;
@group(0) @binding(5) var<storage, read_write> y: array<Real>;

fn run(group: u32, lane: u32) {
    let t = coefficient(0u);
    for (var i = first_item(group, lane); i < item_limit(group); i += LANES) {
        // A compiler may rewrite the blend, and an inside point must come back to the bit.
        let blend = select(t * y[i] + (ONE - t) * centre[i], y[i], t == ONE);
        y[i] = min(max(blend, lower[i]), upper[i]);
    }
}
