// The entry point of every kernel that only reads the scalars. Such a kernel defines `run`.

@group(0) @binding(1) var<storage, read> scalars: array<Real>;

@compute @workgroup_size(LANES)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    if stopped() {
        return;
    }
    run(group.x, lane);
}
