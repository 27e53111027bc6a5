// Row r of out is weights[r] times row r of x.

@group(0) @binding(2) var<storage, read> weights: array<Real>;
@group(0) @binding(3) var<storage, read> x: array<Real>;
@group(0) @binding(4) var<storage, read_write> out: array<Real>;

fn run(group: u32, lane: u32) {
    for (var i = first_item(group, lane); i < item_limit(group); i += LANES) {
        out[i - base(4u)] = weights[i / WIDTH - base(2u)] * x[i - base(3u)];
    }
}
