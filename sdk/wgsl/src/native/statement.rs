//! WGSL's statements. All lanes go through every one that any lane takes, and a mask says which are active in it.

use std::collections::HashSet;

use anyhow::{Context, Result, bail};
use naga::{AtomicFunction, Block, Expression, Function, Handle, LocalVariable, Span, Statement};

use super::code::Word;
use super::expression::zero;
use super::place::Place;
use super::{Call, Value, variables};

/// A branch of fewer lines than this costs less to run for no lane than to skip.
const WORTH_SKIPPING: usize = 40;

/// What a function gives, if it may return before its end.
pub(super) struct EarlyReturn {
    result: Option<Place>,
    /// The variable for the lanes that have returned.
    returned: Word,
}

impl Call<'_> {
    /// Writes the function in place, and gives its result.
    pub fn inline(mut self) -> Result<Vec<Word>> {
        let (module, function) = (self.kernel.module, self.function);
        let declared = declarations(function);
        for (handle, local) in
            function.local_variables.iter().filter(|(handle, _)| !declared.contains(handle))
        {
            let first = match local.init {
                Some(init) => self.words(init)?,
                None => zero(self.code, module, &module.types[local.ty].inner)?,
            };
            self.declare(handle, &first);
        }
        if nested(&function.body).any(|block| block.iter().any(|it| matches!(it, Statement::Return { .. }))) {
            let result = function.result.as_ref().map(|it| &module.types[it.ty].inner);
            let result = result.map(|ty| zero(self.code, module, ty).map(|first| (ty, first))).transpose()?;
            let none = self.code.truth(false);
            self.early_return = Some(EarlyReturn {
                result: result.map(|(ty, first)| variables(self.code, ty, &first, &self.active)),
                returned: self.code.variable(&none),
            });
        }
        self.block(&function.body)?;
        match self.early_return.and_then(|it| it.result) {
            Some(result) => result.load(self.code, module, &self.active),
            None => Ok(self.result),
        }
    }

    fn declare(&mut self, local: Handle<LocalVariable>, first: &[Word]) {
        let ty = &self.kernel.module.types[self.function.local_variables[local].ty].inner;
        self.locals.insert(local, variables(self.code, ty, first, &self.active));
    }

    fn block(&mut self, block: &Block) -> Result<()> {
        block.span_iter().try_for_each(|(statement, &span)| self.statement(statement, span))
    }

    fn statement(&mut self, statement: &Statement, span: Span) -> Result<()> {
        let module = self.kernel.module;
        match *statement {
            Statement::Emit(ref range) => range.clone().try_for_each(|id| self.value(id).map(drop))?,
            Statement::Block(ref block) => self.block(block)?,
            Statement::If { condition, ref accept, ref reject } => self.branch(condition, accept, reject)?,
            Statement::Loop { ref body, ref continuing, break_if } => {
                self.repeat(body, continuing, break_if)?
            }
            Statement::Break => self.active = self.code.truth(false),
            Statement::Continue => {
                let continued = self.continued.last().context("`continue` outside a loop")?.clone();
                self.leave_for(&continued);
            }
            Statement::Return { value } => self.give(value)?,
            Statement::Store { pointer, value } => {
                let words = self.words(value)?;
                match declared_by(self.function, statement, span) {
                    Some(local) => self.declare(local, &words),
                    None => self.place(pointer)?.store(self.code, module, &words, &self.active)?,
                }
            }
            Statement::Atomic { pointer, ref fun, value, result } => {
                let place = self.place(pointer)?;
                let is_unsigned = place.ty == naga::TypeInner::Atomic(naga::Scalar::U32);
                let is_min = match (fun, result.is_some_and(|it| self.info[it].ref_count > 0)) {
                    (AtomicFunction::Min, false) if is_unsigned => true,
                    (AtomicFunction::InclusiveOr, false) => false,
                    _ => bail!("the atomic {fun:?}, or its result"),
                };
                let word = self.words(value)?.remove(0);
                place.update(self.code, is_min, &word, &self.active)?;
            }
            Statement::Call { function, ref arguments, result } => {
                let arguments = arguments.iter().map(|&it| self.value(it)).collect::<Result<_>>()?;
                let (body, info) = (&module.functions[function], &self.kernel.info[function]);
                let words =
                    Call::new(self.kernel, self.code, body, info, arguments, self.active.clone()).inline()?;
                self.values.extend(result.map(|it| (it, Value::Words(words))));
            }
            ref other => bail!("the statement {other:?}"),
        }
        Ok(())
    }

    /// Moves the active lanes into a variable's mask.
    fn leave_for(&mut self, variable: &Word) {
        self.code.line(format!("{variable} = lanes.either({variable}, {});", self.active));
        self.active = self.code.truth(false);
    }

    fn give(&mut self, value: Option<Handle<Expression>>) -> Result<()> {
        self.result = value.map(|it| self.words(it)).transpose()?.unwrap_or_default();
        let Some(EarlyReturn { result, returned }) = &self.early_return else { return Ok(()) };
        if let Some(result) = result {
            result.store(self.code, self.kernel.module, &self.result, &self.active)?;
        }
        self.leave_for(&returned.clone());
        Ok(())
    }

    fn branch(&mut self, condition: Handle<Expression>, accept: &Block, reject: &Block) -> Result<()> {
        let (before, condition) = (self.active.clone(), self.words(condition)?.remove(0));
        let masks = [self.code.both(&before, &condition), self.code.without(&before, &condition)];
        let mut remaining = masks.clone();
        for ((block, mask), remaining) in [accept, reject].into_iter().zip(&masks).zip(&mut remaining) {
            if block.is_empty() || mask.literal == Some(0) {
                continue;
            }
            self.active = mask.clone();
            self.code.open();
            self.block(block)?;
            let mut lines = self.code.close();
            if self.active.literal == Some(0) {
                *remaining = self.active.clone();
            } else if self.active != *mask {
                *remaining = self.code.variable(mask);
                lines.push(format!("{remaining} = {};", self.active));
            }
            // Only what touches memory takes the lanes as an argument.
            let is_dear = lines.len() >= WORTH_SKIPPING || lines.iter().any(|line| line.contains("(lanes, "));
            self.code.block(&if is_dear { format!("if lanes.any({mask})") } else { String::new() }, lines);
        }
        self.active =
            if remaining == masks { before } else { self.code.either(&remaining[0], &remaining[1]) };
        Ok(())
    }

    fn repeat(
        &mut self,
        body: &Block,
        continuing: &Block,
        break_if: Option<Handle<Expression>>,
    ) -> Result<()> {
        let (before, label, none) = (self.active.clone(), self.code.name(), self.code.truth(false));
        let going = self.code.variable(&before);
        self.code.open();
        self.active = self.code.read(&going);
        let continued = self.code.variable(&none);
        self.continued.push(continued.clone());
        for (statement, &span) in body.span_iter() {
            let entering = self.active.clone();
            self.statement(statement, span)?;
            if self.active != entering {
                let left = format!("lanes.either({}, {continued})", self.active);
                self.code.line(format!("if !lanes.any({left}) {{ break '{label}; }}"));
            }
        }
        self.continued.pop();
        if nested(body).chain([body]).any(|block| block.iter().any(|it| matches!(it, Statement::Continue))) {
            let continued = self.code.read(&continued);
            self.active = self.code.either(&self.active, &continued);
        }
        self.block(continuing)?;
        if let Some(condition) = break_if {
            let condition = self.words(condition)?.remove(0);
            self.active = self.code.without(&self.active, &condition);
            self.code.line(format!("if !lanes.any({}) {{ break '{label}; }}", self.active));
        }
        self.code.line(format!("{going} = {};", self.active));
        let lines = self.code.close();
        self.code.block(&format!("'{label}: loop"), lines);
        self.active = before;
        if let Some(EarlyReturn { returned, .. }) = &self.early_return {
            let returned = self.code.read(returned);
            self.active = self.code.without(&self.active, &returned);
        }
        Ok(())
    }
}

/// Every block inside one, however deep.
fn nested(block: &Block) -> Box<dyn Iterator<Item = &Block> + '_> {
    let inner = block.iter().flat_map(|statement| match statement {
        Statement::Block(block) => vec![block],
        Statement::If { accept: first, reject: second, .. }
        | Statement::Loop { body: first, continuing: second, .. } => vec![first, second],
        _ => Vec::new(),
    });
    Box::new(inner.flat_map(|block| std::iter::once(block).chain(nested(block))))
}

/// naga moves every variable to the top of its function. Declared where the source has it, one needs no mask there, and
/// does not live from one round of a loop to the next.
fn declarations(function: &Function) -> HashSet<Handle<LocalVariable>> {
    let statements = nested(&function.body).chain([&function.body]).flat_map(Block::span_iter);
    statements.filter_map(|(statement, &span)| declared_by(function, statement, span)).collect()
}

/// The variable of a `var` statement, which is a store whose source holds the variable's.
fn declared_by(function: &Function, statement: &Statement, span: Span) -> Option<Handle<LocalVariable>> {
    let &Statement::Store { pointer, .. } = statement else { return None };
    let Expression::LocalVariable(local) = function.expressions[pointer] else { return None };
    let own = function.local_variables.get_span(local).to_range()?;
    (function.local_variables[local].name.is_some() && span.to_range()?.contains(&own.start)).then_some(local)
}
