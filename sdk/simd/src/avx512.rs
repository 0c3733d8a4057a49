//! Sixteen lanes.

use std::arch::x86_64::*;
use std::arch::x86_64::{_mm512_castps_si512 as w, _mm512_castsi512_ps as f};

use crate::lanes::define;
use crate::{Group, Kernel, Lanes};

type Word = __m512i;
type Mask = __mmask16;
type Quad = [Word; 4];

#[derive(Clone, Copy)]
struct Avx512;

#[target_feature(enable = "avx2,fma,f16c,popcnt,avx512f,avx512bw,avx512dq,avx512vl")]
pub(crate) fn run<K: Kernel>(group: Group<'_>) {
    K::run(Avx512, group);
}

impl Lanes for Avx512 {
    const COUNT: usize = 16;
    type Word = Word;
    type Mask = Mask;

    define! { Word:
        add(a, b) = _mm512_add_epi32(a, b);
        sub(a, b) = _mm512_sub_epi32(a, b);
        mul(a, b) = _mm512_mullo_epi32(a, b);
        umin(a, b) = _mm512_min_epu32(a, b);
        umax(a, b) = _mm512_max_epu32(a, b);
        smin(a, b) = _mm512_min_epi32(a, b);
        smax(a, b) = _mm512_max_epi32(a, b);
        and(a, b) = _mm512_and_si512(a, b);
        or(a, b) = _mm512_or_si512(a, b);
        xor(a, b) = _mm512_xor_si512(a, b);
        shl(a, b) = _mm512_sllv_epi32(a, b);
        ushr(a, b) = _mm512_srlv_epi32(a, b);
        sshr(a, b) = _mm512_srav_epi32(a, b);
        fadd(a, b) = w(_mm512_add_ps(f(a), f(b)));
        fsub(a, b) = w(_mm512_sub_ps(f(a), f(b)));
        fmul(a, b) = w(_mm512_mul_ps(f(a), f(b)));
        fdiv(a, b) = w(_mm512_div_ps(f(a), f(b)));
        fmin(a, b) = w(_mm512_min_ps(f(a), f(b)));
        fmax(a, b) = w(_mm512_max_ps(f(a), f(b)));
        fma(a, b, c) = w(_mm512_fmadd_ps(f(a), f(b), f(c)));
        sqrt(a) = w(_mm512_sqrt_ps(f(a)));
        floor(a) = w(_mm512_roundscale_ps::<_MM_FROUND_FLOOR>(f(a)));
        round(a) = w(_mm512_roundscale_ps::<_MM_FROUND_NINT>(f(a)));
        widen_int(a) = w(_mm512_cvtepi32_ps(a));
        to_int(a) = _mm512_cvttps_epi32(f(a));
        widen_half(a) = w(_mm512_cvtph_ps(_mm512_cvtepi32_epi16(a)));
        to_half(a) = _mm512_cvtepu16_epi32(_mm512_cvtps_ph::<_MM_FROUND_TO_NEAREST_INT>(f(a)));
        count_ones(a) = {
            let of_nibble = _mm512_broadcast_i32x4(_mm_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4));
            let low = _mm512_shuffle_epi8(of_nibble, _mm512_and_si512(a, _mm512_set1_epi8(15)));
            let high = _mm512_and_si512(_mm512_srli_epi32::<4>(a), _mm512_set1_epi8(15));
            let of_bytes = _mm512_add_epi8(low, _mm512_shuffle_epi8(of_nibble, high));
            _mm512_madd_epi16(_mm512_maddubs_epi16(of_bytes, _mm512_set1_epi8(1)), _mm512_set1_epi16(1))
        };
        splat(bits: u32) = _mm512_set1_epi32(bits.cast_signed());
        select(mask: Mask, accept, reject) = _mm512_mask_blend_epi32(mask, reject, accept);
        compress(mask: Mask, a) = _mm512_mask_compress_epi32(a, mask, a);
        pick(words: [Word; 2], place) = _mm512_permutex2var_epi32(words[0], place, words[1]);
    }
    define! { Mask:
        eq(a, b) = _mm512_cmpeq_epi32_mask(a, b);
        ult(a, b) = _mm512_cmplt_epu32_mask(a, b);
        slt(a, b) = _mm512_cmplt_epi32_mask(a, b);
        feq(a, b) = _mm512_cmp_ps_mask::<_CMP_EQ_OQ>(f(a), f(b));
        flt(a, b) = _mm512_cmp_ps_mask::<_CMP_LT_OQ>(f(a), f(b));
        fle(a, b) = _mm512_cmp_ps_mask::<_CMP_LE_OQ>(f(a), f(b));
        both(a: Mask, b: Mask) = _mm512_kand(a, b);
        either(a: Mask, b: Mask) = _mm512_kor(a, b);
        not(a: Mask) = _mm512_knot(a);
    }
    define! { u32:
        bits(mask: Mask) = _cvtmask16_u32(mask);
        first(a) = _mm512_cvtsi512_si32(a).cast_unsigned();
    }
    define! { Quad:
        transpose(words: Quad) = {
            let [a, b, c, d] = words;
            let low = [_mm512_unpacklo_epi32(a, b), _mm512_unpacklo_epi32(c, d)];
            let high = [_mm512_unpackhi_epi32(a, b), _mm512_unpackhi_epi32(c, d)];
            [
                _mm512_unpacklo_epi64(low[0], low[1]),
                _mm512_unpackhi_epi64(low[0], low[1]),
                _mm512_unpacklo_epi64(high[0], high[1]),
                _mm512_unpackhi_epi64(high[0], high[1]),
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
        unsafe { _mm512_loadu_si512(from.cast()) }
    }

    #[inline(always)]
    unsafe fn write(self, to: *mut u32, a: Word) {
        // SAFETY: as above.
        unsafe { _mm512_storeu_si512(to.cast(), a) }
    }

    #[inline(always)]
    unsafe fn write_where(self, to: *mut u32, a: Word, mask: Mask) {
        // SAFETY: as above.
        unsafe { _mm512_mask_storeu_epi32(to.cast(), mask, a) }
    }

    #[inline(always)]
    unsafe fn gather(self, start: *const u32, place: Word) -> Word {
        // SAFETY: as above.
        unsafe { _mm512_i32gather_epi32::<4>(place, start.cast()) }
    }

    #[inline(always)]
    unsafe fn read_quads(self, from: [*const u32; 4]) -> Word {
        // SAFETY: as above.
        unsafe {
            let first = _mm512_castsi128_si512(_mm_loadu_si128(from[0].cast()));
            let two = _mm512_inserti32x4::<1>(first, _mm_loadu_si128(from[1].cast()));
            let three = _mm512_inserti32x4::<2>(two, _mm_loadu_si128(from[2].cast()));
            _mm512_inserti32x4::<3>(three, _mm_loadu_si128(from[3].cast()))
        }
    }
}
