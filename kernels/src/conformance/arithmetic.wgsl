// Every operator, conversion and function that has a native form, on numbers of both signs.

#native
#include <smalti/grid.wgsl>
#include <smalti/packing.wgsl>

var<immediate> steps: u32;
@group(0) @binding(0) var<storage, read> given: array<vec4f>;
@group(0) @binding(1) var<storage, read_write> floats: array<array<vec4f, 11>>;
@group(0) @binding(2) var<storage, read_write> words: array<array<vec4u, 9>>;

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, steps); i < end_item(me, steps, arrayLength(&given)); i += ABREAST) {
        let a = given[i];
        let b = given[(7u * i + 3u) % arrayLength(&given)];
        let positive = abs(a) + 0.01;
        let bits = bitcast<vec4u>(a);
        let whole = vec4i(floor(a * 64.0));
        let matrix = mat2x3f(a.xyz, b.wzy);
        floats[i] = array(
            -a * b - a / positive.yzwx + b / positive.x,
            log2(positive),
            exp2(a) + exp(-abs(b)),
            pow(positive, fract(b)) + atan(a),
            vec4f(normalize(cross(a.xyz, a.yzw + 9.0)), distance(a, b)),
            mix(round(a), sqrt(positive), saturate(b.x)),
            vec4f(matrix * b.xy, (a.xyz * matrix).y),
            vec4f((transpose(matrix) * (0.5 * matrix - mat2x3f(b.xyz, a.xxw)))[1], unpack2x16float(bits.x & 0xbfffbfffu)),
            vec4f(bits) * 1e-9 + vec4f(whole) + vec4f(a < b),
            unpack4x8unorm(bits.y) + clamp(a, vec4f(-1.0), positive.wzyx),
            vec4f(a[i % 4u], matrix[i % 2u]),
        );
        words[i] = array(
            countOneBits(bits) ^ (bits >> vec4u(i % 32u)) ^ (~bits << vec4u(3u)),
            bitcast<vec4u>((whole >> vec4u(2u)) * abs(whole) - clamp(-whole, vec4i(-50), vec4i(70))),
            bitcast<vec4u>(whole / 7 + whole % 5),
            bits / 10u + bits % 64u + min(bits, bits.yzwx) - max(bits, vec4u(0x80000001u)),
            vec4u(abs(a) * 536870912.0),
            bitcast<vec4u>(vec4i(a)),
            vec4u(bits <= bits.yzwx) + 2u * vec4u(whole >= whole.wxyz) + 4u * vec4u((a > b) != (a.yzwx == b)),
            vec4u(u32(all(a < b)), u32(any(a > vec4f(3.0))), u32(bool(i % 3u) || !(a.x <= 0.0)), select(1u, 2u, a.x < 0.0)),
            vec4u(pack2x16float(floor(a.xy * 64.0) / 64.0), pack4x8unorm(unpack4x8unorm(bits.z)), 0u, 0u),
        );
    }
}
