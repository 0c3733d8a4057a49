//! Eight lanes.

use std::arch::x86_64::*;
use std::arch::x86_64::{_mm256_castps_si256 as w, _mm256_castsi256_ps as f};

use crate::lanes::define;
use crate::{Group, Kernel, Lanes};

type Word = __m256i;
type Mask = __m256i;
type Quad = [Word; 4];

/// For each byte, the places of its set bits, in a nibble each.
static SET_BITS: [u32; 256] = {
    let (mut places, mut byte) = ([0; 256], 1_usize);
    while byte < 256 {
        places[byte] = places[byte & (byte - 1)] << 4 | byte.trailing_zeros();
        byte += 1;
    }
    places
};

#[derive(Clone, Copy)]
struct Avx2;

#[target_feature(enable = "avx2,fma,f16c,popcnt")]
pub(crate) fn run<K: Kernel>(group: Group<'_>) {
    K::run(Avx2, group);
}

impl Lanes for Avx2 {
    const COUNT: usize = 8;
    type Word = Word;
    type Mask = Mask;

    define! { Word:
        add(a, b) = _mm256_add_epi32(a, b);
        sub(a, b) = _mm256_sub_epi32(a, b);
        mul(a, b) = _mm256_mullo_epi32(a, b);
        umin(a, b) = _mm256_min_epu32(a, b);
        umax(a, b) = _mm256_max_epu32(a, b);
        smin(a, b) = _mm256_min_epi32(a, b);
        smax(a, b) = _mm256_max_epi32(a, b);
        and(a, b) = _mm256_and_si256(a, b);
        or(a, b) = _mm256_or_si256(a, b);
        xor(a, b) = _mm256_xor_si256(a, b);
        shl(a, b) = _mm256_sllv_epi32(a, b);
        ushr(a, b) = _mm256_srlv_epi32(a, b);
        sshr(a, b) = _mm256_srav_epi32(a, b);
        fadd(a, b) = w(_mm256_add_ps(f(a), f(b)));
        fsub(a, b) = w(_mm256_sub_ps(f(a), f(b)));
        fmul(a, b) = w(_mm256_mul_ps(f(a), f(b)));
        fdiv(a, b) = w(_mm256_div_ps(f(a), f(b)));
        fmin(a, b) = w(_mm256_min_ps(f(a), f(b)));
        fmax(a, b) = w(_mm256_max_ps(f(a), f(b)));
        fma(a, b, c) = w(_mm256_fmadd_ps(f(a), f(b), f(c)));
        sqrt(a) = w(_mm256_sqrt_ps(f(a)));
        floor(a) = w(_mm256_floor_ps(f(a)));
        round(a) = w(_mm256_round_ps::<_MM_FROUND_NINT>(f(a)));
        widen_int(a) = w(_mm256_cvtepi32_ps(a));
        to_int(a) = _mm256_cvttps_epi32(f(a));
        widen_half(a) = {
            let low = _mm256_and_si256(a, _mm256_set1_epi32(0xffff));
            w(_mm256_cvtph_ps(_mm_packus_epi32(_mm256_castsi256_si128(low), _mm256_extracti128_si256::<1>(low))))
        };
        to_half(a) = _mm256_cvtepu16_epi32(_mm256_cvtps_ph::<_MM_FROUND_TO_NEAREST_INT>(f(a)));
        count_ones(a) = {
            let of_nibble = _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4));
            let low = _mm256_shuffle_epi8(of_nibble, _mm256_and_si256(a, _mm256_set1_epi8(15)));
            let high = _mm256_and_si256(_mm256_srli_epi32::<4>(a), _mm256_set1_epi8(15));
            let of_bytes = _mm256_add_epi8(low, _mm256_shuffle_epi8(of_nibble, high));
            _mm256_madd_epi16(_mm256_maddubs_epi16(of_bytes, _mm256_set1_epi8(1)), _mm256_set1_epi16(1))
        };
        splat(bits: u32) = _mm256_set1_epi32(bits.cast_signed());
        select(mask, accept, reject) = w(_mm256_blendv_ps(f(reject), f(accept), f(mask)));
        compress(mask, a) = {
            let places = _mm256_set1_epi32(SET_BITS[_mm256_movemask_ps(f(mask)) as usize & 255].cast_signed());
            _mm256_permutevar8x32_epi32(a, _mm256_srlv_epi32(places, _mm256_setr_epi32(0, 4, 8, 12, 16, 20, 24, 28)))
        };
        pick(words: [Word; 2], place) = {
            let low = _mm256_permutevar8x32_ps(f(words[0]), place);
            let high = _mm256_permutevar8x32_ps(f(words[1]), place);
            w(_mm256_blendv_ps(low, high, f(_mm256_slli_epi32::<28>(place))))
        };
    }
    define! { Mask:
        eq(a, b) = _mm256_cmpeq_epi32(a, b);
        ult(a, b) = {
            let sign = _mm256_set1_epi32(i32::MIN);
            _mm256_cmpgt_epi32(_mm256_xor_si256(b, sign), _mm256_xor_si256(a, sign))
        };
        slt(a, b) = _mm256_cmpgt_epi32(b, a);
        feq(a, b) = w(_mm256_cmp_ps::<_CMP_EQ_OQ>(f(a), f(b)));
        flt(a, b) = w(_mm256_cmp_ps::<_CMP_LT_OQ>(f(a), f(b)));
        fle(a, b) = w(_mm256_cmp_ps::<_CMP_LE_OQ>(f(a), f(b)));
        both(a, b) = _mm256_and_si256(a, b);
        either(a, b) = _mm256_or_si256(a, b);
        not(a) = _mm256_xor_si256(a, _mm256_set1_epi32(-1));
    }
    define! { u32:
        bits(mask) = _mm256_movemask_ps(f(mask)).cast_unsigned();
        first(a) = _mm256_cvtsi256_si32(a).cast_unsigned();
    }
    define! { Quad:
        transpose(words: Quad) = {
            let [a, b, c, d] = words;
            let low = [_mm256_unpacklo_epi32(a, b), _mm256_unpacklo_epi32(c, d)];
            let high = [_mm256_unpackhi_epi32(a, b), _mm256_unpackhi_epi32(c, d)];
            [
                _mm256_unpacklo_epi64(low[0], low[1]),
                _mm256_unpackhi_epi64(low[0], low[1]),
                _mm256_unpacklo_epi64(high[0], high[1]),
                _mm256_unpackhi_epi64(high[0], high[1]),
            ]
        };
    }

    #[inline(always)]
    fn prefetch(self, address: *const u32) {
        // SAFETY: every x86-64 has it, and it touches nothing.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
    }

    #[inline(always)]
    unsafe fn read(self, from: *const u32) -> Word {
        // SAFETY: the caller vouches for the memory, and `self` for the instruction.
        unsafe { _mm256_loadu_si256(from.cast()) }
    }

    #[inline(always)]
    unsafe fn write(self, to: *mut u32, a: Word) {
        // SAFETY: as above.
        unsafe { _mm256_storeu_si256(to.cast(), a) }
    }

    #[inline(always)]
    unsafe fn write_where(self, to: *mut u32, a: Word, mask: Mask) {
        // SAFETY: as above.
        unsafe { _mm256_maskstore_epi32(to.cast(), mask, a) }
    }

    #[inline(always)]
    unsafe fn gather(self, start: *const u32, place: Word) -> Word {
        // SAFETY: as above.
        unsafe { _mm256_i32gather_epi32::<4>(start.cast(), place) }
    }

    #[inline(always)]
    unsafe fn read_quads(self, from: [*const u32; 4]) -> Word {
        // SAFETY: as above.
        unsafe { _mm256_loadu2_m128i(from[1].cast(), from[0].cast()) }
    }
}
