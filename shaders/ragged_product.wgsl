// out = real[0] * out + real[1] * S X, where rows have their own widths and a narrower one ends in zeros.
//
// An item is a number of `out`, in the rows word[2] <= row < word[3]. A pass takes the rows
// word[0] <= column < word[1] of X, and the first SEGMENT entries of each row of S, as in `product`.

@group(0) @binding(2) var<storage, read> starts: array<u32>;
@group(0) @binding(3) var<storage, read> columns: array<u32>;
@group(0) @binding(4) var<storage, read> values: array<Real>;
@group(0) @binding(5) var<storage, read> block_starts: array<u32>;
@group(0) @binding(6) var<storage, read> block: array<Real>;
@group(0) @binding(7) var<storage, read> out_starts: array<u32>;
@group(0) @binding(8) var<storage, read_write> out: array<Real>;

fn row_of(item: u32) -> u32 {
    var low = params.word[2];
    var high = params.word[3];
    while high - low > 1u {
        let middle = low + (high - low) / 2u;
        if out_starts[middle - base(7u)] <= item {
            low = middle;
        } else {
            high = middle;
        }
    }
    return low;
}

fn run(group: u32, lane: u32) {
    let item = first_item(group, lane);
    if item >= params.end {
        return;
    }
    let row = row_of(item);
    let c = item - out_starts[row - base(7u)];
    let begin = starts[row - base(2u)];
    let count = starts[row + 1u - base(2u)] - begin;
    var sum = ZERO;
    for (var entry = begin; entry < begin + min(count, SEGMENT); entry++) {
        let column = columns[entry - base(3u)];
        if column >= params.word[0] && column < params.word[1] {
            let at = block_starts[column - base(5u)] + c;
            if at < block_starts[column + 1u - base(5u)] {
                sum += values[entry - base(4u)] * block[at - base(6u)];
            }
        }
    }
    var result = params.real[1] * sum;
    if count > SEGMENT {
        result += out[item - base(8u)];
    } else if KEEP == 1u {
        result += params.real[0] * out[item - base(8u)];
    }
    out[item - base(8u)] = result;
}
