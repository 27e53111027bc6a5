// out = real[0] * (numbers that look uniform in (-1, 1)), from the seed word[0]. `noise_at` is its twin.

@group(0) @binding(1) var<storage, read> scalars: array<Real>;
@group(0) @binding(2) var<storage, read_write> out: array<Real>;

fn scrambled(given: u32) -> u32 {
    var bits = (given ^ (given >> 16u)) * 0x85ebca6bu;
    bits = (bits ^ (bits >> 13u)) * 0xc2b2ae35u;
    return bits ^ (bits >> 16u);
}

@compute @workgroup_size(LANES)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    if stopped() {
        return;
    }
    for (var i = first_item(group.x, lane); i < item_limit(group.x); i += LANES) {
        let odd = (scrambled(scrambled(i) ^ params.word[0]) >> 8u) | 1u;
        out[i - base(2u)] = params.real[0] * Real(f32(odd) / 8388608.0 - 1.0);
    }
}
