// Branches and loops on which neighbouring invocations part, and every kind of access to memory.

#native

struct Item {
    pair: vec2u,
    single: u32,
    triple: vec3u,
}

@group(0) @binding(0) var<storage, read> given: array<u32>;
@group(0) @binding(1) var<storage, read_write> items: array<Item>;
@group(0) @binding(2) var<storage, read_write> reversed: array<u32>;
@group(0) @binding(3) var<storage, read_write> least: array<atomic<u32>>;
@group(0) @binding(4) var<storage, read_write> seen: array<atomic<u32>>;

var<private> calls: u32 = 5u;

// Returns from inside two loops.
fn first_factor(number: u32) -> u32 {
    calls++;
    for (var tens = 0u; tens < 30u; tens += 10u) {
        var tried = 0u;
        for (var ones = 0u; ones < 10u; ones++) {
            if tens + ones < 2u {
                continue;
            }
            tried++;
            if number % (tens + ones) == 0u {
                return 100u * tried + tens + ones;
            }
        }
        if number % 5u == 1u {
            break;
        }
    }
    return 1u;
}

fn collatz(start: u32) -> vec2u {
    var number = start;
    var steps: u32;
    var was_odd = false;
    loop {
        if number % 2u == 0u {
            number /= 2u;
        } else if number > 1u {
            number = 3u * number + 1u;
            was_odd = first_factor(number) > 1u;
        }
        continuing {
            steps++;
            break if number <= 1u || steps == 20u;
        }
    }
    return vec2u(steps, u32(was_odd));
}

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3u) {
    let last = arrayLength(&given) - 1u;
    if id.x > last {
        return;
    }
    let own = given[id.x];
    let near = given[min(id.x + own % 9u, last)];
    let far = given[own % last];
    if own % 3u != 0u {
        items[id.x].pair = collatz(own % 1000u);
        reversed[last - id.x] = near;
    } else if own % 2u == 0u {
        items[id.x].triple = vec3u(near, far, first_factor(far));
        return;
    }
    items[id.x].single += calls;
    atomicMin(&least[own % 37u], far);
    if own % 16u == 0u {
        atomicOr(&seen[id.x / 32u], 1u << (id.x % 32u));
    }
}
