//! WGSL's built-in functions.

use std::f32::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

use anyhow::{Result, bail};
use naga::{MathFunction, ScalarKind, UnaryOperator};

use super::code::{Code, Word};
use super::operator::by_kind;

const MANTISSA_BITS: u32 = 23;

impl Code {
    /// `kind` is that of the first argument.
    pub fn math(
        &mut self,
        function: MathFunction,
        kind: ScalarKind,
        arguments: &[Vec<Word>],
    ) -> Result<Vec<Word>> {
        use MathFunction::*;
        Ok(match (function, arguments) {
            (Dot, [a, b]) if kind == ScalarKind::Float => vec![self.dot(a, b)],
            (Length, [a]) => vec![self.length(a)],
            (Distance, [a, b]) => {
                let between = Vec::from_iter(a.iter().zip(b).map(|(a, b)| self.fsub(a, b)));
                vec![self.length(&between)]
            }
            (Normalize, [a]) => {
                let length = self.length(a);
                let scale = self.reciprocal(&length);
                a.iter().map(|it| self.fmul(it, &scale)).collect()
            }
            (Cross, [a, b]) => Vec::from([(1, 2), (2, 0), (0, 1)].map(|(next, last)| {
                let (ahead, behind) = (self.fmul(&a[next], &b[last]), self.fmul(&a[last], &b[next]));
                self.fsub(&ahead, &behind)
            })),
            (Unpack2x16float, [a]) => Vec::from(
                [a[0].clone(), self.op_with("ushr", &a[0], 16)].map(|it| self.op("widen_half", &[&it])),
            ),
            (Pack2x16float, [a]) => {
                let halves = Vec::from_iter(a.iter().map(|it| self.op("to_half", &[it])));
                vec![self.packed(&halves)]
            }
            (Unpack4x8unorm, [a]) => (0..4).map(|byte| self.unorm_of_byte(&a[0], byte)).collect(),
            (Pack4x8unorm, [a]) => {
                let bytes = Vec::from_iter(a.iter().map(|it| self.byte_of_unorm(it)));
                vec![self.packed(&bytes)]
            }
            // The others work on each component alone. A scalar among vectors serves them all.
            _ => (0..arguments[0].len())
                .map(|at| {
                    self.each(function, kind, &Vec::from_iter(arguments.iter().map(|it| &it[at % it.len()])))
                })
                .collect::<Result<_>>()?,
        })
    }

    fn each(&mut self, function: MathFunction, kind: ScalarKind, arguments: &[&Word]) -> Result<Word> {
        use MathFunction::*;
        Ok(match (function, arguments) {
            (Abs, [a]) if kind == ScalarKind::Float => self.op_with("and", a, u32::MAX >> 1),
            (Abs, [a]) if kind == ScalarKind::Sint => {
                let negated = self.unary(UnaryOperator::Negate, kind, a);
                self.op("smax", &[a, &negated])
            }
            (Min, _) => self.op(&by_kind(kind, "min"), arguments),
            (Max, _) => self.op(&by_kind(kind, "max"), arguments),
            (Clamp, [a, low, high]) => {
                let raised = self.op(&by_kind(kind, "max"), &[a, low]);
                self.op(&by_kind(kind, "min"), &[&raised, high])
            }
            (Saturate, [a]) => self.saturate(a),
            (Floor, _) => self.op("floor", arguments),
            (Round, _) => self.op("round", arguments),
            (Fract, [a]) => {
                let whole = self.op("floor", &[a]);
                self.op("fsub", &[a, &whole])
            }
            (Sqrt, _) => self.op("sqrt", arguments),
            (Atan, _) => self.op("atan", arguments),
            (CountOneBits, _) => self.op("count_ones", arguments),
            (Mix, [a, b, share]) => {
                let between = self.fsub(b, a);
                self.op("fma", &[&between, share, a])
            }
            (Log2, [a]) => self.log2(a),
            (Exp2, [a]) => self.exp2(a),
            (Exp, [a]) => {
                let exponent = self.op_with("fmul", a, LOG2_E.to_bits());
                self.exp2(&exponent)
            }
            (Pow, [a, b]) => {
                let logarithm = self.log2(a);
                let exponent = self.op("fmul", &[&logarithm, b]);
                self.exp2(&exponent)
            }
            _ => bail!("the function {function:?} of {kind:?}"),
        })
    }

    pub fn dot(&mut self, a: &[Word], b: &[Word]) -> Word {
        let first = self.fmul(&a[0], &b[0]);
        a.iter().zip(b).skip(1).fold(first, |sum, (a, b)| self.op("fma", &[a, b, &sum]))
    }

    fn length(&mut self, a: &[Word]) -> Word {
        let square = self.dot(a, a);
        self.op("sqrt", &[&square])
    }

    fn saturate(&mut self, a: &Word) -> Word {
        let raised = self.op_with("fmax", a, 0);
        self.op_with("fmin", &raised, 1_f32.to_bits())
    }

    /// Fields of equal width in one word, the first lowest.
    fn packed(&mut self, fields: &[Word]) -> Word {
        let width = 32 / fields.len() as u32;
        (1..).zip(&fields[1..]).fold(fields[0].clone(), |word, (index, field)| {
            let shifted = self.op_with("shl", field, index * width);
            self.op("or", &[&word, &shifted])
        })
    }

    fn unorm_of_byte(&mut self, word: &Word, byte: u32) -> Word {
        let shifted = self.op_with("ushr", word, 8 * byte);
        let field = self.op_with("and", &shifted, 255);
        let (level, scale) = (self.op("widen_int", &[&field]), self.float(1.0 / 255.0));
        self.fmul(&level, &scale)
    }

    fn byte_of_unorm(&mut self, share: &Word) -> Word {
        let share = self.saturate(share);
        let level = self.polynomial(&share, &[0.5, 255.0]);
        self.op("to_int", &[&level])
    }

    /// The lowest coefficient comes first.
    fn polynomial(&mut self, x: &Word, coefficients: &[f32]) -> Word {
        let mut words = Vec::from_iter(coefficients.iter().map(|&it| self.float(it)));
        let highest = words.remove(words.len() - 1);
        words.iter().rfold(highest, |sum, coefficient| self.op("fma", &[&sum, x, coefficient]))
    }

    /// For a = m · 2ᵉ with m near one, e plus the series of 2 artanh((m − 1) / (m + 1)) / ln 2.
    fn log2(&mut self, a: &Word) -> Word {
        let above = self.op_with("sub", a, FRAC_1_SQRT_2.to_bits());
        let exponent = self.op_with("sshr", &above, MANTISSA_BITS);
        let power = self.op_with("shl", &exponent, MANTISSA_BITS);
        let mantissa = self.op("sub", &[a, &power]);
        let [less, more] = ["fsub", "fadd"].map(|op| self.op_with(op, &mantissa, 1_f32.to_bits()));
        let ratio = self.op("fdiv", &[&less, &more]);
        let square = self.op("fmul", &[&ratio, &ratio]);
        let series = self.polynomial(&square, &[1.0, 3.0, 5.0, 7.0].map(|odd| 2.0 * LOG2_E / odd));
        let whole = self.op("widen_int", &[&exponent]);
        self.op("fma", &[&series, &ratio, &whole])
    }

    /// The nearest whole power, times Taylor's series of the rest.
    fn exp2(&mut self, a: &Word) -> Word {
        let raised = self.op_with("fmax", a, (-127_f32).to_bits());
        let a = self.op_with("fmin", &raised, 128_f32.to_bits());
        let whole = self.op("round", &[&a]);
        let rest = self.op("fsub", &[&a, &whole]);
        let terms = (1..8).scan(1.0, |term, n| Some(std::mem::replace(term, *term * LN_2 / n as f32)));
        let series = self.polynomial(&rest, &Vec::from_iter(terms));
        let exponent = self.op("to_int", &[&whole]);
        let biased = self.op_with("add", &exponent, 127);
        let power = self.op_with("shl", &biased, MANTISSA_BITS);
        self.fmul(&series, &power)
    }
}
