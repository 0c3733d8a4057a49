//! `smalti nodes`: the reference of node types, as their plugins describe them.

use miette::miette;
use smalti_abi::{Arity, NodeType, Port};
use smalti_engine::{Parameter, Registry};
use smalti_runner::Search;

use crate::stdout;

#[derive(clap::Args)]
pub struct Args {
    /// Show this type's ports and parameters
    #[arg(value_name = "TYPE")]
    node_type: Option<String>,
    /// Print the reference as Markdown
    #[arg(long)]
    markdown: bool,
}

pub fn run(args: Args, plugins: &Search) -> miette::Result<()> {
    let registry = plugins.load()?;
    let text = match &args.node_type {
        Some(name) if args.markdown => markdown_section(registry.get(name)?),
        Some(name) => {
            let library = registry.library(name).map(|path| format!("\nFrom {}\n", path.display()));
            details(registry.get(name)?) + &library.unwrap_or_default()
        }
        None if registry.types().next().is_none() => return Err(no_plugins(&registry)),
        None if args.markdown => markdown_page(&registry),
        None => list(&registry),
    };
    stdout::print(&text)
}

fn no_plugins(registry: &Registry) -> miette::Report {
    let folders: String =
        registry.searched().iter().map(|folder| format!("\n  {}", folder.display())).collect();
    let remedy = "`cargo build --release` builds the stock plugins, and `--plugins DIR` adds a folder";
    miette!(help = format!("{remedy}\nlooked in:{folders}"), "no plugin was found")
}

fn summary(node_type: &NodeType) -> &str {
    node_type.about.lines().next().unwrap_or_default()
}

/// Joins the lines of a doc comment.
fn one_line(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

fn arity(port: &Port) -> &'static str {
    match port.arity {
        Arity::Required => "required",
        Arity::Wired => "wired",
        Arity::Optional => "optional",
        Arity::List => "list",
    }
}

fn list(registry: &Registry) -> String {
    let rows: Vec<_> =
        registry.types().map(|node| (node.name.to_string(), summary(node).to_owned())).collect();
    stdout::columns("", &rows) + "\n`smalti nodes TYPE` shows a type's ports and parameters.\n"
}

fn details(node_type: &NodeType) -> String {
    let input =
        |port: &Port| (port.name.to_string(), format!("{}\n{}, {}", port.about, port.type_name, arity(port)));
    let output = |port: &Port| (port.name.to_string(), format!("{}\n{}", port.about, port.type_name));
    let sections: [(_, Vec<_>); 3] = [
        ("Inputs", node_type.inputs.iter().map(input).collect()),
        ("Outputs", node_type.outputs.iter().map(output).collect()),
        ("Parameters", Parameter::list(node_type).into_iter().map(parameter_row).collect()),
    ];
    let mut text = format!("{}\n\n{}\n", node_type.name, node_type.about.trim());
    for (title, rows) in sections.iter().filter(|(_, rows)| !rows.is_empty()) {
        text += &format!("\n{title}:\n{}", stdout::columns("  ", rows));
    }
    text
}

fn parameter_row(parameter: Parameter) -> (String, String) {
    let default = match &parameter.default {
        Some(value) => format!("; default {value}"),
        None if parameter.is_required => "; required".into(),
        None => String::new(),
    };
    let mut text = format!("{}\n{}{default}", parameter.about, parameter.takes);
    text.extend(parameter.choices.iter().map(|(choice, about)| format!("\n  {choice}: {}", one_line(about))));
    (parameter.name, text.trim_start().into())
}

fn markdown_page(registry: &Registry) -> String {
    let row = |node: &NodeType| {
        let anchor = node.name.replace(|c: char| !c.is_alphanumeric() && !matches!(c, '_' | '-'), "");
        vec![format!("[`{}`](#{})", node.name, anchor.to_lowercase()), summary(node).into()]
    };
    let mut page = "# Nodes\n\nThe node types that a [graph](reference/graphs.md) can `use`. \
                    `smalti nodes --markdown` generates this page from the plugins.\n"
        .to_owned();
    page += &table(&["type", "what it does"], registry.types().map(row).collect());
    page.extend(registry.types().map(|node_type| format!("\n{}", markdown_section(node_type))));
    page
}

fn markdown_section(node_type: &NodeType) -> String {
    let code = |text: &str| format!("`{text}`");
    let input = |port: &Port| {
        vec![code(&port.name), code(&port.type_name), arity(port).into(), port.about.to_string()]
    };
    let output = |port: &Port| vec![code(&port.name), code(&port.type_name), port.about.to_string()];
    let parameter = |parameter: Parameter| {
        let absent = if parameter.is_required { "required" } else { "" };
        let mut about = parameter.about;
        about.extend(parameter.choices.iter().map(|(choice, meaning)| format!(" `{choice}`: {meaning}")));
        vec![
            code(&parameter.name),
            parameter.takes,
            parameter.default.as_deref().map_or(absent.into(), code),
            about,
        ]
    };
    let parameters = Parameter::list(node_type).into_iter().map(parameter).collect();
    [
        format!("## `{}`\n\n{}\n", node_type.name, without_html(node_type.about.trim())),
        table(&["input", "message", "kind", "meaning"], node_type.inputs.iter().map(input).collect()),
        table(&["output", "message", "meaning"], node_type.outputs.iter().map(output).collect()),
        table(&["parameter", "takes", "default", "meaning"], parameters),
    ]
    .concat()
}

/// A Markdown table after a blank line, or nothing if there are no rows.
fn table(header: &[&str], rows: Vec<Vec<String>>) -> String {
    if rows.is_empty() {
        return String::new();
    }
    let cell = |text: &String| without_html(&one_line(text)).replace('|', "\\|");
    let mut text = format!("\n| {} |\n|{}\n", header.join(" | "), "---|".repeat(header.len()));
    text.extend(
        rows.iter().map(|row| format!("| {} |\n", row.iter().map(cell).collect::<Vec<_>>().join(" | "))),
    );
    text
}

/// Doc comments are Markdown already, but a `<` outside code would open a tag.
fn without_html(markdown: &str) -> String {
    let parts: Vec<_> = markdown.split('`').collect();
    let is_code = |index: usize| index % 2 == 1 && index + 1 < parts.len();
    let escape = |(index, part): (usize, &&str)| {
        if is_code(index) { (*part).into() } else { part.replace('<', "&lt;") }
    };
    parts.iter().enumerate().map(escape).collect::<Vec<String>>().join("`")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cell_cannot_leave_its_table() {
        let text = table(&["a"], vec![vec!["x | <b>\n`y < 1` ` <i>".into()]]);
        assert_eq!(text, "\n| a |\n|---|\n| x \\| &lt;b> `y < 1` ` &lt;i> |\n");
    }
}
