//! The Rust that is being written: a line for each instruction of `smalti_simd::Lanes`.

use std::collections::HashMap;
use std::fmt;
use std::rc::Rc;

/// A Rust variable with 32 bits, or a truth, for each lane.
#[derive(Clone, Debug)]
pub(super) struct Word {
    name: Rc<str>,
    /// Whether it stays the same throughout a workgroup, so that it is computed once, before all else.
    pub is_invariant: bool,
    /// Its bits, if they are known now.
    pub literal: Option<u32>,
    /// The floats that it is the product of, so that a sum can fuse with it.
    factors: Option<Rc<[Word; 2]>>,
}

impl PartialEq for Word {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl fmt::Display for Word {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

/// Lines, with the values that they have computed and that later ones may use again.
#[derive(Default)]
pub(super) struct Scope {
    pub lines: Vec<String>,
    known: HashMap<String, Vec<Word>>,
}

pub(super) struct Code {
    /// The invariants, and then each block that is open.
    scopes: Vec<Scope>,
    names: usize,
}

impl Code {
    pub fn new() -> Self {
        Self { scopes: vec![Scope::default()], names: 0 }
    }

    pub fn open(&mut self) {
        self.scopes.push(Scope::default());
    }

    /// Ends the innermost scope, and gives its lines.
    pub fn close(&mut self) -> Vec<String> {
        self.scopes.pop().unwrap_or_default().lines
    }

    pub fn line(&mut self, line: String) {
        if let Some(scope) = self.scopes.last_mut() {
            scope.lines.push(line);
        }
    }

    /// Adds lines between braces.
    pub fn block(&mut self, head: &str, lines: Vec<String>) {
        self.line(format!("{head} {{"));
        lines.into_iter().for_each(|line| self.line(line));
        self.line("}".into());
    }

    pub fn name(&mut self) -> Word {
        self.names += 1;
        Word { name: format!("v{}", self.names).into(), is_invariant: false, literal: None, factors: None }
    }

    /// A variable that may be assigned to. It must be [read](Self::read) before an instruction takes it.
    pub fn variable(&mut self, first: &Word) -> Word {
        let variable = self.name();
        self.line(format!("let mut {variable} = {first};"));
        variable
    }

    /// What a variable holds now.
    pub fn read(&mut self, variable: &Word) -> Word {
        self.effect(variable.to_string(), 1).remove(0)
    }

    /// The `count` words that an expression gives here, which may be others elsewhere.
    pub fn effect(&mut self, expression: String, count: usize) -> Vec<Word> {
        let words = Vec::from_iter((0..count).map(|_| self.name()));
        self.line(binding(&words, &expression));
        words
    }

    /// The `count` words of an expression that always gives the same.
    pub fn pure(&mut self, expression: String, count: usize, is_invariant: bool) -> Vec<Word> {
        if let Some(words) = self.scopes.iter().find_map(|scope| scope.known.get(&expression)) {
            return words.clone();
        }
        let words = Vec::from_iter((0..count).map(|_| Word { is_invariant, ..self.name() }));
        let depth = if is_invariant { 0 } else { self.scopes.len() - 1 };
        self.scopes[depth].lines.push(binding(&words, &expression));
        self.scopes[depth].known.insert(expression, words.clone());
        words
    }

    /// The one mutable value that this expression makes, which lasts for the whole workgroup.
    pub fn object(&mut self, expression: String) -> Word {
        self.pure(format!("&mut {expression}"), 1, true).remove(0)
    }

    /// One instruction.
    pub fn op(&mut self, name: &str, arguments: &[&Word]) -> Word {
        let list = Vec::from_iter(arguments.iter().map(ToString::to_string)).join(", ");
        let is_invariant = arguments.iter().all(|word| word.is_invariant);
        self.pure(format!("lanes.{name}({list})"), 1, is_invariant).remove(0)
    }

    /// One instruction, whose second argument is these bits.
    pub fn op_with(&mut self, name: &str, word: &Word, bits: u32) -> Word {
        let second = self.literal(bits);
        self.op(name, &[word, &second])
    }

    /// A `u32` expression that is the same for the whole workgroup, in every lane.
    pub fn splat(&mut self, expression: &str) -> Word {
        self.pure(format!("lanes.splat({expression})"), 1, true).remove(0)
    }

    pub fn literal(&mut self, bits: u32) -> Word {
        Word { literal: Some(bits), ..self.splat(&format!("{bits:#x}")) }
    }

    pub fn float(&mut self, value: f32) -> Word {
        self.literal(value.to_bits())
    }

    pub fn truth(&mut self, value: bool) -> Word {
        let [zero, other] = [0, u32::from(!value)].map(|bits| self.literal(bits));
        Word { literal: Some(value.into()), ..self.op("eq", &[&zero, &other]) }
    }

    pub fn both(&mut self, a: &Word, b: &Word) -> Word {
        match (a.literal, b.literal) {
            (Some(1), _) | (_, Some(0)) => b.clone(),
            (_, Some(1)) | (Some(0), _) => a.clone(),
            _ => self.op("both", &[a, b]),
        }
    }

    pub fn either(&mut self, a: &Word, b: &Word) -> Word {
        match (a.literal, b.literal) {
            (Some(0), _) | (_, Some(1)) => b.clone(),
            (_, Some(0)) | (Some(1), _) => a.clone(),
            _ => self.op("either", &[a, b]),
        }
    }

    pub fn not(&mut self, a: &Word) -> Word {
        match a.literal {
            Some(value) => self.truth(value == 0),
            None => self.op("not", &[a]),
        }
    }

    /// `a`, but not `b`.
    pub fn without(&mut self, a: &Word, b: &Word) -> Word {
        let not_b = self.not(b);
        self.both(a, &not_b)
    }

    /// Chooses between two words, or between two truths.
    pub fn select(&mut self, mask: &Word, accept: &Word, reject: &Word, is_truth: bool) -> Word {
        match mask.literal {
            Some(0) => reject.clone(),
            Some(_) => accept.clone(),
            None if is_truth => {
                let (accepted, rejected) = (self.both(mask, accept), self.without(reject, mask));
                self.either(&accepted, &rejected)
            }
            None => self.op("select", &[mask, accept, reject]),
        }
    }

    pub fn fmul(&mut self, a: &Word, b: &Word) -> Word {
        let product = self.op("fmul", &[a, b]);
        let factors = (!product.is_invariant).then(|| Rc::new([a.clone(), b.clone()]));
        Word { factors, ..product }
    }

    pub fn fadd(&mut self, a: &Word, b: &Word) -> Word {
        match (&a.factors, &b.factors) {
            (_, Some(factors)) => self.op("fma", &[&factors[0], &factors[1], a]),
            (Some(factors), _) => self.op("fma", &[&factors[0], &factors[1], b]),
            _ => self.op("fadd", &[a, b]),
        }
    }

    pub fn fneg(&mut self, a: &Word) -> Word {
        let Some(factors) = &a.factors else { return self.op_with("xor", a, 1 << 31) };
        let negated = self.op_with("xor", &factors[1], 1 << 31);
        self.fmul(&factors[0], &negated)
    }

    pub fn fsub(&mut self, a: &Word, b: &Word) -> Word {
        if a.factors.is_none() && b.factors.is_none() {
            return self.op("fsub", &[a, b]);
        }
        let negated = self.fneg(b);
        self.fadd(a, &negated)
    }

    pub fn reciprocal(&mut self, a: &Word) -> Word {
        let one = self.float(1.0);
        self.op("fdiv", &[&one, a])
    }

    /// Vulkan allows a division the error of a product with the reciprocal.
    pub fn fdiv(&mut self, a: &Word, b: &Word) -> Word {
        if a.is_invariant || !b.is_invariant {
            return self.op("fdiv", &[a, b]);
        }
        let reciprocal = self.reciprocal(b);
        self.fmul(a, &reciprocal)
    }
}

fn binding(words: &[Word], expression: &str) -> String {
    match words {
        [word] => format!("let {word} = {expression};"),
        _ => {
            format!("let [{}] = {expression};", Vec::from_iter(words.iter().map(Word::to_string)).join(", "))
        }
    }
}
