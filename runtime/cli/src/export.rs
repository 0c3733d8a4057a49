//! `--export`: adds output nodes to any graph, wired to what its trajectory comes from.

use miette::{Result, ensure, miette};
use serde_json::{Value, json};
use smalti_engine::{Edge, Graph, Plan, PlanNode, Registry, Stage};

const TRAJECTORY_TYPE: &str = "output.trajectory";
const FREE_SPACE_TYPE: &str = "output.free_space";
/// It sends only the frames that it has cleaned.
const LIGHTING_TYPE: &str = "masks.lighting";
const PREPARE_TYPE: &str = "depth.prepare";
/// An input of these types is a list.
const GATHERED_MESSAGES: [&str; 2] = ["smalti.Mask", "smalti.SensorCalibration"];
const FRAME_MESSAGE: &str = "smalti.Frame";
const EDGES_MESSAGE: &str = "smalti.Edges";
const SAVED_MESSAGE: &str = "smalti.Resumed";
/// The outputs that have the whole pose graph, and the saved map.
const GRAPH_OUTPUT: &str = "graph";
/// A source has this output for finer colour, and the textured mesh this input.
const PHOTO_PORT: &str = "photo";
const SAVED_OUTPUT: &str = "map";

#[derive(clap::Args)]
pub struct Exports {
    /// Also write these, separated by commas; --set reaches their nodes by the same names
    #[arg(long = "export", value_name = "FORMAT", value_delimiter = ',')]
    formats: Vec<Format>,
    /// The most triangles of the textured mesh [default: 300000]
    #[arg(long, value_name = "N")]
    triangles: Option<usize>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    /// run.mcap: images, poses and the map as ROS 2 messages
    Mcap,
    /// colmap/: keyframes with poses, for Gaussian splatting
    Colmap,
    /// kitti/: the trajectory as KITTI has it
    Kitti,
    /// euroc/: the trajectory as EuRoC has it
    Euroc,
    /// mesh.ply: a coloured triangle mesh
    Mesh,
    /// mesh.glb beside mesh.ply: the mesh as binary glTF
    Gltf,
    /// mesh.obj and mesh.glb: the surface rebuilt from the keyframes, with a texture
    Textured,
    /// pose_graph.g2o: the pose graph, for g2o and GTSAM
    G2o,
    /// no file: the pose and the map as live ROS 2 topics
    Ros2,
}

impl Format {
    /// The name of the node that writes it, whose type is `output.NAME`.
    fn node(self) -> &'static str {
        match self {
            Self::Mcap => "mcap",
            Self::Colmap => "colmap",
            Self::Kitti => "kitti",
            Self::Euroc => "euroc",
            Self::Mesh | Self::Gltf => "mesh",
            Self::Textured => "textured",
            Self::G2o => "g2o",
            Self::Ros2 => "ros2",
        }
    }
}

impl Exports {
    /// Whether a `--set` is for one of these nodes, and so must wait for [`check`](Self::check).
    pub fn claims(&self, assignment: &str) -> bool {
        let node = assignment.split(['.', '=']).next().map(str::trim);
        self.formats.iter().any(|format| Some(format.node()) == node)
    }

    /// Adds the nodes, applies those of `assignments` that are theirs, and checks the graph.
    pub fn check(&self, mut graph: Graph, assignments: &[String], registry: &Registry) -> Result<Plan> {
        add(&mut graph, &self.formats, registry)?;
        for assignment in assignments.iter().filter(|it| self.claims(it)) {
            graph.set(assignment)?;
        }
        if let Some(triangles) = self.triangles {
            let name = Format::Textured.node();
            ensure!(
                graph.has_node(name),
                help = "add --export textured",
                "--triangles is for a textured mesh, and this run makes none"
            );
            graph.set_param(name, "triangles", triangles.into(), "--triangles")?;
        }
        Ok(graph.check(registry)?)
    }
}

/// Adds a node for each format, unless the graph has it already.
fn add(graph: &mut Graph, formats: &[Format], registry: &Registry) -> Result<()> {
    for &format in formats {
        let (plan, name) = (graph.check(registry)?, format.node());
        let node_type = format!("output.{name}");
        match nodes(&plan).find(|node| node.name == name) {
            Some(node) => ensure!(
                node.node_type.name == node_type.as_str(),
                help = "give that node another name",
                "--export adds a node `{name}`, but the graph has another by that name"
            ),
            None => wire(graph, &plan, name, &node_type, registry)?,
        }
        // The textured mesh has that file's name.
        if format == Format::Gltf && !formats.contains(&Format::Textured) {
            graph.set_param(name, "gltf", true.into(), "--export gltf")?;
        }
    }
    Ok(())
}

fn nodes(plan: &Plan) -> impl Iterator<Item = &PlanNode> {
    plan.stages.iter().flat_map(|stage| &stage.nodes)
}

/// Each input takes the output of its type from the node that feeds the trajectory, which is fusion.
fn wire(graph: &mut Graph, plan: &Plan, name: &str, node_type: &str, registry: &Registry) -> Result<()> {
    let (stage, fusion) =
        plan.stages.last().and_then(|stage| Some((stage, poses_node(stage)?))).ok_or_else(|| {
            let help = "choose a graph that maps, or add a node that uses `output.trajectory`";
            miette!(help = help, "there is nothing to --export: this graph writes no trajectory")
        })?;
    graph.set(&format!("{name}.use={node_type}"))?;
    if let Some(host) = plan.hosts.get(stage.nodes[fusion].host) {
        graph.set(&format!("{name}.host={}", json!(host.name)))?;
    }
    // If its plugin is missing, the graph's next check says so.
    let Ok(added) = registry.get(node_type) else { return Ok(()) };
    for input in &added.inputs {
        if GATHERED_MESSAGES.contains(&input.type_name.as_str()) {
            let of_type = |(node, port): (usize, usize)| {
                let (node, output) = (&stage.nodes[node], &stage.nodes[node].node_type.outputs[port]);
                (output.type_name == input.type_name).then(|| format!("{}.{}", node.name, output.name))
            };
            // Those that reach the maker of fusion's views are of the frames that it is given.
            let reads_frames = |node: &&PlanNode| node.node_type.name == PREPARE_TYPE;
            let edges = stage.nodes.iter().filter(reads_frames).flat_map(sources).filter_map(of_type);
            graph.set(&format!("{name}.inputs.{}={}", input.name, json!(Vec::from_iter(edges))))?;
            continue;
        }
        let from = match input.type_name.as_str() {
            FRAME_MESSAGE if input.name == PHOTO_PORT => {
                let photo = first_frames(stage, fusion).and_then(|(node, _)| {
                    Some((
                        node,
                        stage.nodes[node].node_type.outputs.iter().position(|it| it.name == PHOTO_PORT)?,
                    ))
                });
                photo.iter().try_for_each(|&(node, _)| {
                    graph.set_param(&stage.nodes[node].name, "full_colour", true.into(), "--export textured")
                })?;
                photo
            }
            FRAME_MESSAGE => first_frames(stage, fusion),
            EDGES_MESSAGE => named_output(stage, fusion, GRAPH_OUTPUT, EDGES_MESSAGE),
            SAVED_MESSAGE => named_output(stage, fusion, SAVED_OUTPUT, SAVED_MESSAGE),
            _ => {
                let mut outputs = stage.nodes[fusion].node_type.outputs.iter();
                outputs.position(|output| output.type_name == input.type_name).map(|port| (fusion, port))
            }
        };
        if let Some((node, port)) = from.map(|(node, port)| (&stage.nodes[node], port)) {
            let output = &node.node_type.outputs[port].name;
            graph.set(&format!("{name}.inputs.{}={}.{output}", input.name, node.name))?;
        }
    }
    // The bag's grid is to be that of free_space.yaml.
    let free_space = nodes(plan).find(|node| node.node_type.name == FREE_SPACE_TYPE);
    if let Some(free_space) = free_space.filter(|_| name == Format::Mcap.node()) {
        let params = serde_json::from_str(&free_space.params).unwrap_or(Value::Null);
        graph.set_param(name, "grid", params, "--export mcap")?;
    }
    Ok(())
}

/// An output of this name and type: fusion's, or else any node's.
fn named_output(stage: &Stage, fusion: usize, name: &str, message: &str) -> Option<(usize, usize)> {
    [fusion].into_iter().chain(0..stage.nodes.len()).find_map(|node| {
        let mut outputs = stage.nodes[node].node_type.outputs.iter();
        Some((node, outputs.position(|it| it.name == name && it.type_name == message)?))
    })
}

/// The node and the output at the start of each edge into a node.
fn sources(node: &PlanNode) -> impl Iterator<Item = (usize, usize)> {
    node.inputs.iter().flatten().filter_map(|edge| match *edge {
        Edge::Stream { node, port, .. } => Some((node, port)),
        Edge::Constant { .. } => None,
    })
}

fn poses_node(stage: &Stage) -> Option<usize> {
    let trajectory = stage.nodes.iter().find(|node| node.node_type.name == TRAJECTORY_TYPE)?;
    sources(trajectory).next().map(|(node, _)| node)
}

/// The earliest frames from which `fusion` is fed: the source's, unless it supplies stereo pairs.
fn first_frames(stage: &Stage, fusion: usize) -> Option<(usize, usize)> {
    let is_frame = |&(node, port): &(usize, usize)| {
        let node_type = &stage.nodes[node].node_type;
        node_type.outputs[port].type_name == FRAME_MESSAGE && node_type.name != LIGHTING_TYPE
    };
    let (mut upstream, mut edges) = (vec![fusion], Vec::new());
    while let Some(node) = upstream.pop() {
        for edge in sources(&stage.nodes[node]) {
            if !edges.contains(&edge) {
                edges.push(edge);
                upstream.push(edge.0);
            }
        }
    }
    // A graph may take its poses straight from the source.
    let own = (0..stage.nodes[fusion].node_type.outputs.len()).map(|port| (fusion, port));
    edges.into_iter().chain(own).filter(is_frame).min()
}
