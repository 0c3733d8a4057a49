//! `--export`: adds output nodes to any graph, wired to what its trajectory comes from.

use miette::{Result, ensure, miette};
use serde_json::{Value, json};
use smalti_engine::{Edge, Graph, Plan, PlanNode, Registry, Stage};

use crate::upright;

const TRAJECTORY_TYPE: &str = "output.trajectory";
const FREE_SPACE_TYPE: &str = "output.free_space";
/// This node type sends only the frames that it has cleaned.
const LIGHTING_TYPE: &str = "masks.lighting";
/// This node type undistorts the frames that it reads, and adds their depth.
const REPLAY_TYPE: &str = "depth.replay";
const PREPARE_TYPE: &str = "depth.prepare";
/// An input of these types is a list.
const GATHERED_MESSAGES: [&str; 2] = ["smalti.Mask", "smalti.SensorCalibration"];
const FRAME_MESSAGE: &str = "smalti.Frame";
const EDGES_MESSAGE: &str = "smalti.Edges";
const SAVED_MESSAGE: &str = "smalti.Resumed";
/// The outputs that have the whole pose graph, and the saved map.
const GRAPH_OUTPUT: &str = "graph";
/// A source has this output for finer colour, and some exports this input.
const PHOTO_PORT: &str = "photo";
/// Fusion has this output beside `applied`, which is of the same type.
const PENDING_PORT: &str = "pending";
const SAVED_OUTPUT: &str = "map";
const VIEW_MESSAGE: &str = "smalti.View";
const SURFELS_MESSAGE: &str = "smalti.SurfelMap";
/// Messages that do not come from fusion, each with the name of the output that has it.
const SIDE_OUTPUTS: [(&str, &str); 3] = [
    ("smalti.Gravity", "gravity"),
    ("smalti.export.FoundFloor", "floor"),
    ("smalti.OccupancyGrid", "occupancy"),
];

/// The outputs that flags add to a graph.
#[derive(clap::Args)]
pub struct Exports {
    /// Also write these, separated by commas; --set reaches their nodes by the same names
    #[arg(long = "export", value_name = "FORMAT", value_delimiter = ',')]
    formats: Vec<Format>,
    /// The most triangles of the textured mesh [default: 300000]
    #[arg(long, value_name = "N")]
    triangles: Option<usize>,
    /// Turn the outputs so that z is up and the floor is z = 0; a saved map is never turned
    #[arg(long)]
    upright: bool,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    /// run.mcap: images, poses and the map as ROS 2 messages
    Mcap,
    /// colmap/: keyframes with poses, for Gaussian splatting
    Colmap,
    /// nerfstudio/: keyframes with depth, and a transforms.json for nerfstudio and instant-ngp
    Nerfstudio,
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
    /// occupancy.yaml and its image: a grid for Nav2's map_server
    Grid,
    /// no file: the pose and the map as live ROS 2 topics
    Ros2,
}

impl Format {
    /// The name of the node that writes it, whose type is `output.NAME`.
    fn node(self) -> &'static str {
        match self {
            Self::Mcap => "mcap",
            Self::Colmap => "colmap",
            Self::Nerfstudio => "nerfstudio",
            Self::Kitti => "kitti",
            Self::Euroc => "euroc",
            Self::Mesh | Self::Gltf => "mesh",
            Self::Textured => "textured",
            Self::G2o => "g2o",
            Self::Grid => "grid",
            Self::Ros2 => "ros2",
        }
    }
}

impl Exports {
    /// Whether a `--set` is for one of these nodes, and so must wait for [`check`](Self::check).
    pub fn claims(&self, assignment: &str) -> bool {
        let node = assignment.split(['.', '=']).next().map(str::trim);
        self.formats.iter().any(|format| Some(format.node()) == node)
            || self.needs_floor() && node == Some(upright::NODE)
    }

    fn needs_floor(&self) -> bool {
        self.upright || self.formats.contains(&Format::Grid)
    }

    /// Adds the nodes, applies those of `assignments` that are theirs, and checks the graph.
    pub fn check(&self, mut graph: Graph, assignments: &[String], registry: &Registry) -> Result<Plan> {
        if self.needs_floor() {
            self.add_floor(&mut graph, registry)?;
        }
        // The bag and the live topics read the grid, so it comes first.
        let mut formats = self.formats.clone();
        formats.sort_by_key(|&format| format != Format::Grid);
        add(&mut graph, &formats, registry)?;
        if self.upright {
            let plan = graph.check(registry)?;
            upright::rewire(&mut graph, &plan)?;
        }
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

    /// Adds the node that finds the floor, if the graph has what that and a grid need.
    fn add_floor(&self, graph: &mut Graph, registry: &Registry) -> Result<()> {
        let (plan, flag) = (graph.check(registry)?, if self.upright { "--upright" } else { "--export grid" });
        if let Some((stage, fusion)) = plan.stages.last().and_then(|stage| Some((stage, poses_node(stage)?)))
        {
            ensure!(
                stage.nodes[fusion].node_type.outputs.iter().any(|it| it.type_name == SURFELS_MESSAGE),
                help = "use a graph such as `rgbd` or `stereo`; a height map has an up of its own, and \
                    `output.free_space` makes its grid",
                "{flag} finds the floor in a map of surfels, and this graph makes none"
            );
            ensure!(
                !self.formats.contains(&Format::Grid) || earliest(stage, fusion, VIEW_MESSAGE).is_some(),
                help = "make the grid in a run of `rgbd` or `stereo`",
                "--export grid casts rays through depth images, and this graph prepares none"
            );
        }
        if add_node(graph, upright::NODE, flag, registry)? {
            graph.set_param(upright::NODE, "turn", false.into(), flag)?;
        }
        if self.formats.contains(&Format::Ros2) || graph.has_node(Format::Ros2.node()) {
            graph.set_param(upright::NODE, "live", true.into(), "--export ros2")?;
        }
        Ok(())
    }
}

/// Adds a node for each format, unless the graph has it already.
fn add(graph: &mut Graph, formats: &[Format], registry: &Registry) -> Result<()> {
    for &format in formats {
        let name = format.node();
        add_node(graph, name, "--export", registry)?;
        // The textured mesh has that file's name.
        if format == Format::Gltf && !formats.contains(&Format::Textured) {
            graph.set_param(name, "gltf", true.into(), "--export gltf")?;
        }
    }
    Ok(())
}

/// Adds the node of the type `output.NAME`, and says whether the graph lacked it.
fn add_node(graph: &mut Graph, name: &str, flag: &str, registry: &Registry) -> Result<bool> {
    let (plan, node_type) = (graph.check(registry)?, format!("output.{name}"));
    let Some(node) = nodes(&plan).find(|node| node.name == name) else {
        return wire(graph, &plan, name, &node_type, registry).map(|()| true);
    };
    ensure!(
        node.node_type.name == node_type.as_str(),
        help = "give that node another name",
        "{flag} adds a node `{name}`, but the graph has another by that name"
    );
    Ok(false)
}

fn nodes(plan: &Plan) -> impl Iterator<Item = &PlanNode> {
    plan.stages.iter().flat_map(|stage| &stage.nodes)
}

/// Each input takes the output of its type from the node that feeds the trajectory, which is fusion.
fn wire(graph: &mut Graph, plan: &Plan, name: &str, node_type: &str, registry: &Registry) -> Result<()> {
    let (stage, fusion) =
        plan.stages.last().and_then(|stage| Some((stage, poses_node(stage)?))).ok_or_else(|| {
            let help = "choose a graph that maps, or add a node that uses `output.trajectory`";
            miette!(
                help = help,
                "there is nothing to --export or turn --upright: this graph writes no trajectory"
            )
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
            // The messages that `depth.prepare` reads are the ones that belong to the frames which fusion gets.
            let reads_frames = |node: &&PlanNode| node.node_type.name == PREPARE_TYPE;
            let edges = stage.nodes.iter().filter(reads_frames).flat_map(sources).filter_map(of_type);
            graph.set(&format!("{name}.inputs.{}={}", input.name, json!(Vec::from_iter(edges))))?;
            continue;
        }
        let from = match input.type_name.as_str() {
            FRAME_MESSAGE if input.name == PHOTO_PORT => {
                let photo = earliest(stage, fusion, FRAME_MESSAGE).and_then(|(node, _)| {
                    Some((
                        node,
                        stage.nodes[node].node_type.outputs.iter().position(|it| it.name == PHOTO_PORT)?,
                    ))
                });
                photo.iter().try_for_each(|&(node, _)| {
                    graph.set_param(&stage.nodes[node].name, "full_colour", true.into(), "--export")
                })?;
                photo
            }
            message => feeding_output(stage, fusion, &input.name, message),
        };
        if let Some((node, port)) = from.map(|(node, port)| (&stage.nodes[node], port)) {
            let from = format!("{}.{}", node.name, node.node_type.outputs[port].name);
            // Older recordings of edges lack this one.
            let edge = if input.name == PENDING_PORT {
                json!({ "from": from, "optional": true })
            } else {
                json!(from)
            };
            graph.set(&format!("{name}.inputs.{}={edge}", input.name))?;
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

/// The node and the output that should feed an added node's `input`, which takes this type of `message`.
fn feeding_output(stage: &Stage, fusion: usize, input: &str, message: &str) -> Option<(usize, usize)> {
    match message {
        _ if input == PENDING_PORT => named_output(stage, fusion, PENDING_PORT, message),
        FRAME_MESSAGE | VIEW_MESSAGE => earliest(stage, fusion, message),
        EDGES_MESSAGE => named_output(stage, fusion, GRAPH_OUTPUT, EDGES_MESSAGE),
        SAVED_MESSAGE => named_output(stage, fusion, SAVED_OUTPUT, SAVED_MESSAGE),
        _ if SIDE_OUTPUTS.iter().any(|it| it.0 == message) => {
            SIDE_OUTPUTS.iter().find_map(|(_, output)| named_output(stage, fusion, output, message))
        }
        _ => {
            let mut outputs = stage.nodes[fusion].node_type.outputs.iter();
            outputs.position(|output| output.type_name == message).map(|port| (fusion, port))
        }
    }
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

/// The earliest frames or views from which `fusion` is fed: the source's, unless it supplies stereo pairs.
fn earliest(stage: &Stage, fusion: usize, message: &str) -> Option<(usize, usize)> {
    let is_frame = |&(node, port): &(usize, usize)| {
        let node_type = &stage.nodes[node].node_type;
        node_type.outputs[port].type_name == message && node_type.name != LIGHTING_TYPE
    };
    let (mut upstream, mut edges) = (vec![fusion], Vec::new());
    while let Some(node) = upstream.pop() {
        for edge in sources(&stage.nodes[node]) {
            if !edges.contains(&edge) {
                edges.push(edge);
                upstream.extend(Some(edge.0).filter(|&it| stage.nodes[it].node_type.name != REPLAY_TYPE));
            }
        }
    }
    // A graph may take its poses straight from the source.
    let own = (0..stage.nodes[fusion].node_type.outputs.len()).map(|port| (fusion, port));
    edges.into_iter().chain(own).filter(is_frame).min()
}
