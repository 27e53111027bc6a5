// Workgroup t adds up its word[0] partial sums into out[word[1] + t * word[2]].

@group(0) @binding(1) var<storage, read> scalars: array<Real>;
@group(0) @binding(2) var<storage, read> partials: array<Real>;
@group(0) @binding(3) var<storage, read_write> out: array<Real>;

@compute @workgroup_size(LANES)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    if stopped() {
        return;
    }
    var sum = ZERO;
    for (var i = lane; i < params.word[0]; i += LANES) {
        sum += partials[group.x * params.word[0] + i];
    }
    let total = workgroup_sum(lane, sum);
    if lane == 0u {
        out[params.word[1] + group.x * params.word[2] - base(3u)] = total;
    }
}
