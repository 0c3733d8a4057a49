//! Translates a kernel to Rust on `smalti-simd`, in which each vector instruction serves 8 or 16 invocations.
//!
//! A CPU driver does the same, but must allow for any program, and moves memory one word of one lane at a time. Here
//! every function is inlined and every value split into its scalars, so that the compiler sees straight vector code.

mod code;
mod expression;
mod layout;
mod math;
mod operator;
mod place;
mod statement;

use std::collections::HashMap;

use anyhow::{Result, bail, ensure};
use naga::valid::{FunctionInfo, ModuleInfo};
use naga::{
    AddressSpace, Binding, BuiltIn, Expression, Function, GlobalVariable, Handle, LocalVariable, Module,
    StorageAccess, TypeInner,
};

use self::code::{Code, Word};
use self::place::{Place, Site};
use self::statement::EarlyReturn;

/// The most lanes that there are.
const WIDEST: u32 = 16;

#[derive(Clone)]
enum Value {
    Words(Vec<Word>),
    Place(Place),
}

struct Kernel<'a> {
    module: &'a Module,
    info: &'a ModuleInfo,
    globals: HashMap<Handle<GlobalVariable>, Place>,
}

/// One call of a function, while it is written.
struct Call<'a> {
    kernel: &'a Kernel<'a>,
    code: &'a mut Code,
    function: &'a Function,
    info: &'a FunctionInfo,
    arguments: Vec<Value>,
    values: HashMap<Handle<Expression>, Value>,
    locals: HashMap<Handle<LocalVariable>, Place>,
    /// The lanes that run the present statement.
    active: Word,
    /// For each open loop, the variable for the lanes that have met a `continue` in this round.
    continued: Vec<Word>,
    early_return: Option<EarlyReturn>,
    /// What the last `return` gave.
    result: Vec<Word>,
}

impl<'a> Call<'a> {
    fn new(
        kernel: &'a Kernel<'a>,
        code: &'a mut Code,
        function: &'a Function,
        info: &'a FunctionInfo,
        arguments: Vec<Value>,
        active: Word,
    ) -> Self {
        let (values, locals, continued, early_return, result) = Default::default();
        Self {
            kernel,
            code,
            function,
            info,
            arguments,
            values,
            locals,
            active,
            continued,
            early_return,
            result,
        }
    }
}

/// The Rust expression for a kernel's native entry point. An error names what the kernel uses that has no translation.
pub(crate) fn translate(module: &Module, info: &ModuleInfo) -> Result<String> {
    let [entry] = &module.entry_points[..] else { bail!("more than one entry point") };
    let [size, y, z] = entry.workgroup_size;
    ensure!(
        size.is_multiple_of(WIDEST) && [y, z] == [1, 1],
        "a workgroup that is not a row of 16, 32, 48 and so on"
    );

    let mut code = Code::new();
    code.open();
    let all = code.truth(true);
    let mut kernel = Kernel { module, info, globals: HashMap::new() };
    let mut buffers = String::new();
    for (handle, variable) in module.global_variables.iter() {
        let place = global(&mut code, module, variable, &all)?;
        if let Site::Buffer { binding, .. } = place.site {
            buffers += &format!("let buffer{binding} = group.buffer({binding});\n");
        }
        kernel.globals.insert(handle, place);
    }
    let mut arguments = Vec::new();
    for argument in &entry.function.arguments {
        let words = input(&mut code, module, &argument.binding, &module.types[argument.ty].inner, size)?;
        arguments.push(Value::Words(words));
    }
    Call::new(&kernel, &mut code, &entry.function, info.get_entry_point(0), arguments, all).inline()?;
    let body = code.close();
    code.block(&format!("for first in (0..{size}_u32).step_by(L::COUNT)"), body);
    Ok(format!(
        "{{\nstruct Native;\n\
         #[allow(warnings, clippy::all)]\n\
         impl smalti_simd::Kernel for Native {{\n\
         #[inline(always)]\n\
         fn run<L: smalti_simd::Lanes>(lanes: L, group: smalti_simd::Group<'_>) {{\n{buffers}{}\n}}\n}}\n\
         smalti_simd::entry::<Native>()\n}}",
        code.close().join("\n")
    ))
}

/// New variables for a value.
fn variables(code: &mut Code, ty: &TypeInner, first: &[Word], active: &Word) -> Place {
    let variables = first.iter().map(|it| code.variable(it)).collect();
    Place { ty: ty.clone(), site: Site::Variables { variables, owners: active.clone() } }
}

fn global(code: &mut Code, module: &Module, variable: &GlobalVariable, all: &Word) -> Result<Place> {
    let ty = module.types[variable.ty].inner.clone();
    let site = match (variable.space, &variable.binding) {
        (AddressSpace::Storage { access }, Some(place)) => {
            let is_read_only = !access.contains(StorageAccess::STORE);
            Site::Buffer { binding: place.binding, is_read_only, item: None, stride: 1, offset: 0 }
        }
        (AddressSpace::Immediate, _) => Site::Constants { offset: 0 },
        (AddressSpace::Private, _) => {
            let first = match variable.init {
                Some(init) => expression::constant(code, module, &module.global_expressions[init])?,
                None => expression::zero(code, module, &ty)?,
            };
            return Ok(variables(code, &ty, &first, all));
        }
        (space, _) => bail!("a variable in the space {space:?}"),
    };
    Ok(Place { ty, site })
}

/// An argument of the entry point.
fn input(
    code: &mut Code,
    module: &Module,
    binding: &Option<Binding>,
    ty: &TypeInner,
    size: u32,
) -> Result<Vec<Word>> {
    let lane = code.pure("lanes.add(lanes.splat(first), lanes.numbers())".into(), 1, false).remove(0);
    let (group, zero) = (code.splat("group.index()"), code.literal(0));
    Ok(match (binding, ty) {
        (Some(Binding::BuiltIn(BuiltIn::LocalInvocationIndex)), _) => vec![lane],
        (Some(Binding::BuiltIn(BuiltIn::WorkGroupId)), _) => vec![group, zero.clone(), zero],
        (Some(Binding::BuiltIn(BuiltIn::GlobalInvocationId)), _) => {
            let first = code.op_with("mul", &group, size);
            vec![code.op("add", &[&first, &lane]), zero.clone(), zero]
        }
        (None, TypeInner::Struct { members, .. }) => {
            let each =
                members.iter().map(|it| input(code, module, &it.binding, &module.types[it.ty].inner, size));
            each.collect::<Result<Vec<_>>>()?.concat()
        }
        _ => bail!("the input {binding:?}"),
    })
}
