//! Runs the bridge's plugin, with Zenoh's configuration in JSON as the one argument.

use zenoh::internal::{plugins::PluginsManager, runtime::RuntimeBuilder};

#[tokio::main]
async fn main() -> zenoh::Result<()> {
    zenoh::init_log_from_env_or("z=info");
    let config = zenoh::Config::from_json5(&std::env::args().nth(1).ok_or("give the configuration")?)?;
    let mut plugins = PluginsManager::static_plugins_only();
    plugins.declare_static_plugin::<zenoh_plugin_ros2dds::ROS2Plugin, _>("ros2dds", true);
    let mut runtime = RuntimeBuilder::new(config).plugins_manager(plugins).build().await?;
    runtime.start().await?;
    std::future::pending().await
}
