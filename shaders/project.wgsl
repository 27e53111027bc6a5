// The dual projection: y = clamp(t * y + (1 - t) * centre), with t = coefficient(0).

@group(0) @binding(1) var<storage, read> scalars: array<Real>;
@group(0) @binding(2) var<storage, read> centre: array<Real>;
@group(0) @binding(3) var<storage, read> lower: array<Real>;
@group(0) @binding(4) var<storage, read> upper: array<Real>;
@group(0) @binding(5) var<storage, read_write> y: array<Real>;

@compute @workgroup_size(LANES)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    if stopped() {
        return;
    }
    let t = coefficient(0u);
    for (var i = first_item(group.x, lane); i < item_limit(group.x); i += LANES) {
        // A compiler may rewrite the blend, and an inside point must come back to the bit.
        let blend = select(t * y[i] + (ONE - t) * centre[i], y[i], t == ONE);
        y[i] = min(max(blend, lower[i]), upper[i]);
    }
}
