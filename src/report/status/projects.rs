//! The status of all the caller's projects.

use anyhow::Result;
use serde::Serialize;

use super::{Overview, overview_with_cpu};
use crate::model::error::Problem;
use crate::model::name::Name;
use crate::os::parallel;
use crate::workspace::{Locator, Project};

#[derive(Debug, Serialize)]
pub struct ProjectStatus {
    pub config: String,
    /// `None` if it has never run.
    pub state_dir: Option<String>,
    #[serde(flatten)]
    pub answer: ProjectAnswer,
}

#[derive(Debug, Serialize)]
#[serde(untagged)]
pub enum ProjectAnswer {
    Overview(Box<Overview>),
    Unreadable { error: String },
}

/// With `names`, only those, in each project that has any of them.
pub fn of_all_projects(locator: &Locator, names: &[Name]) -> Result<Vec<ProjectStatus>> {
    let names = if names.iter().any(|name| name.as_str() == "all") { &[] } else { names };
    let look = |project: &Project| -> Result<_> {
        let workspace = project.open()?;
        let own = Vec::from_iter(names.iter().filter(|name| workspace.defines(name)).cloned());
        let is_shown = names.is_empty() || !own.is_empty();
        Ok((is_shown.then(|| overview_with_cpu(&workspace, &own)).transpose()?, own))
    };
    let (projects, mut all, mut unknown) = (locator.projects(), Vec::new(), names.to_vec());
    for (project, seen) in projects.iter().zip(parallel::map(&projects, look)) {
        let answer = match seen {
            Ok((None, _)) => continue,
            Ok((Some(overview), own)) => {
                unknown.retain(|name| !own.contains(name));
                ProjectAnswer::Overview(overview.into())
            }
            Err(error) => ProjectAnswer::Unreadable { error: Problem::of(&error).message },
        };
        let state_dir = project.state_dir().map(|dir| dir.display().to_string());
        all.push(ProjectStatus { config: project.config.display().to_string(), state_dir, answer });
    }
    match unknown.first() {
        Some(name) => {
            Err(Problem::usage(format!("no project that can be read has a service named `{name}`"))
                .hint("`tickwarden status --all` shows them all")
                .into())
        }
        None => Ok(all),
    }
}
