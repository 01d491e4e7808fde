//! `porch retire`.

use std::path::PathBuf;

use anyhow::Result;
use porch_tasks::retiring;

use crate::context::Context;

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
pub struct Retire {
    /// Folders of this device, which need not exist any more
    #[arg(value_name = "FOLDER", value_parser = porch_terminal::path::parser())]
    folders: Vec<PathBuf>,
    /// A whole device, by its name or the start of its id
    #[arg(long, value_name = "NAME")]
    host: Option<String>,
}

impl Retire {
    pub fn run(self, context: &Context) -> Result<()> {
        let retired = match &self.host {
            Some(host) => retiring::device(context, host.trim())?,
            None => retiring::folders(context, &self.folders)?,
        };
        context.output.line(retired.words());
        context.output.value(&retired);
        Ok(())
    }
}
