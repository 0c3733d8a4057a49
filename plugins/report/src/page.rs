//! Puts the page together from its source files, so that building needs no JavaScript tools.

/// The name of the page in the output folder.
pub const FILE: &str = "report.html";

macro_rules! sources {
    ($($name:literal),*) => { [$(include_str!(concat!("../page/", $name))),*] };
}

/// Each comes after those that it imports.
const SCRIPTS: &[&str] = &sources![
    "dom.js",
    "format.js",
    "vectors.js",
    "frames.js",
    "model.js",
    "modes.js",
    "shaders.js",
    "renderer.js",
    "viewpoint.js",
    "scene.js",
    "orbit.js",
    "controls.js",
    "cut.js",
    "sketch.js",
    "overlay.js",
    "ruler.js",
    "layers.js",
    "viewer.js",
    "moment.js",
    "pictures.js",
    "chart.js",
    "layout.js",
    "graph.js",
    "verdict.js",
    "summary.js",
    "live.js",
    "main.js"
];

/// The live page's service worker.
pub const WORKER: &str = include_str!("../page/worker.js");

/// The page with its two documents, which are JSON.
pub fn embedding(account: &str, model: &str) -> String {
    let mut page = String::with_capacity(account.len() + model.len() + (1 << 18));
    page +=
        &include_str!("../page/index.html").replacen("/* style.css */", include_str!("../page/style.css"), 1);
    for (id, json) in [("account", account), ("model", model)] {
        page += &format!("<script type=\"application/json\" id=\"{id}\">");
        // JSON has a `<` only within a string, where this means the same. So no text can end the element.
        for (index, part) in json.split('<').enumerate() {
            page.extend([if index == 0 { "" } else { "\\u003c" }, part]);
        }
        page += "</script>\n";
    }
    // The modules become one, in which every name is in scope. So an import must fit on one line.
    page += "<script type=\"module\">\n";
    let lines = SCRIPTS.iter().flat_map(|script| script.split_inclusive('\n'));
    page.extend(lines.filter(|line| !line.starts_with("import ")));
    page + "</script>\n"
}

/// The page that asks its server for them.
pub fn live() -> String {
    embedding("null", "null")
}
