// One level of several reductions, each of which has word[0] partial sums and word[1] workgroups.
// A workgroup adds up a run of LANES * ITEMS of them into out[word[2] + its number * word[3]].

@group(0) @binding(2) var<storage, read> partials: array<Real>;
@group(0) @binding(3) var<storage, read_write> out: array<Real>;

fn run(group: u32, lane: u32) {
    let first = (group / params.word[1]) * params.word[0];
    let run = group % params.word[1];
    var sum = ZERO;
    for (var i = first_item(run, lane); i < item_limit(run); i += LANES) {
        sum += partials[first + i];
    }
    let total = workgroup_sum(lane, sum);
    if lane == 0u {
        out[params.word[2] + group * params.word[3] - base(3u)] = total;
    }
}
