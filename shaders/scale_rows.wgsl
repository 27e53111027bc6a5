// Row r of out is weights[r] times row r of x.

@group(0) @binding(1) var<storage, read> scalars: array<Real>;
@group(0) @binding(2) var<storage, read> weights: array<Real>;
@group(0) @binding(3) var<storage, read> x: array<Real>;
@group(0) @binding(4) var<storage, read_write> out: array<Real>;

@compute @workgroup_size(LANES)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    if stopped() {
        return;
    }
    for (var i = first_item(group.x, lane); i < item_limit(group.x); i += LANES) {
        out[i - base(4u)] = weights[i / WIDTH - base(2u)] * x[i - base(3u)];
    }
}
