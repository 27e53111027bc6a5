// The partial sums of <left_t, right> for the first TERMS of the left vectors. The sums of term t
// begin at t * word[0].

@group(0) @binding(2) var<storage, read> left_0: array<Pack>;
@group(0) @binding(3) var<storage, read> left_1: array<Pack>;
@group(0) @binding(4) var<storage, read> left_2: array<Pack>;
@group(0) @binding(5) var<storage, read> left_3: array<Pack>;
@group(0) @binding(6) var<storage, read> left_4: array<Pack>;
@group(0) @binding(7) var<storage, read> right: array<Pack>;
@group(0) @binding(8) var<storage, read_write> partials: array<Real>;

fn run(group: u32, lane: u32) {
    var first = vec4(ZERO);
    var last = ZERO;
    for (var i = first_item(group, lane); i < item_limit(group); i += LANES) {
        let value = unpadded(right[i], i);
        first.x += dot(value, unpadded(left_0[i], i));
        if TERMS > 1u {
            first.y += dot(value, unpadded(left_1[i], i));
        }
        if TERMS > 2u {
            first.z += dot(value, unpadded(left_2[i], i));
        }
        if TERMS > 3u {
            first.w += dot(value, unpadded(left_3[i], i));
        }
        if TERMS > 4u {
            last += dot(value, unpadded(left_4[i], i));
        }
    }
    for (var t = 0u; t < TERMS; t++) {
        let total = workgroup_sum(lane, select(first[t % 4u], last, t == 4u));
        if lane == 0u {
            partials[t * params.word[0] + params.partial + group] = total;
        }
    }
}
