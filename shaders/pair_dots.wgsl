// out[e] = <x_i, y_j> + <x_j, y_i> for each pair e = (i, j) of rows, which have WIDTH packs.
//
// A pair has a TEAM of lanes, which read neighbouring packs of its rows.
// When x and y span several bindings (WINDOWED), a pass takes the pairs with word[0] <= i < word[1]
// and word[2] <= j < word[3].

@group(0) @binding(2) var<storage, read> pairs: array<vec2<u32>>;
@group(0) @binding(3) var<storage, read> x_first: array<Pack>;
@group(0) @binding(4) var<storage, read> y_first: array<Pack>;
@group(0) @binding(5) var<storage, read> x_second: array<Pack>;
@group(0) @binding(6) var<storage, read> y_second: array<Pack>;
@group(0) @binding(7) var<storage, read_write> out: array<Real>;

fn run(group: u32, lane: u32) {
    let member = lane % TEAM;
    for (var turn = 0u; turn < ITEMS; turn++) {
        let i = team_item(group, lane, turn);
        var has_pair = false;
        var sum = ZERO;
        if i < params.end {
            let pair = pairs[i - base(2u)];
            has_pair = WINDOWED == 0u || (all(pair >= params.word.xz) && all(pair < params.word.yw));
            if has_pair {
                let first = pair.x * WIDTH - pack_base(3u);
                let second = pair.y * WIDTH - pack_base(5u);
                for (var c = member; c < WIDTH; c += TEAM) {
                    sum += pack_dot(x_first[first + c], y_second[second + c]);
                    sum += pack_dot(x_second[second + c], y_first[first + c]);
                }
            }
        }
        let total = team_sum(lane, sum);
        if has_pair && member == 0u {
            out[i - base(7u)] = total;
        }
    }
}
