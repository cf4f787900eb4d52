//! `release_of`: which services run from which releases.
//!
//! A deployment is named after the service that has the `update` table, its owner.

use super::Config;
use super::service::Service;
use super::update::Update;
use crate::model::error::Problem;
use crate::model::name::Name;
use crate::model::state::State;
use crate::model::update::Deployment;

impl Config {
    /// The deployment from whose releases a service or a copy runs.
    pub fn deployment_of(&self, name: &Name) -> Option<&Name> {
        self.services.get(self.first_copy(name))?.deployment.as_ref()
    }

    /// The `update` table of that deployment.
    pub fn update_of(&self, name: &Name) -> Option<&Update> {
        self.services.get(self.first_copy(self.deployment_of(name)?))?.update.as_deref()
    }

    /// The record of that deployment.
    pub fn deployment_in<'s>(&self, state: &'s State, name: &Name) -> Option<&'s Deployment> {
        state.deployment(self.deployment_of(name)?)
    }

    /// The copies that run from a deployment's releases, in start order.
    pub fn members(&self, deployment: &Name) -> &[Name] {
        self.deployments.get(deployment).map_or(&[], Vec::as_slice)
    }

    /// In the start order of their owners.
    pub fn deployments(&self) -> impl Iterator<Item = &Name> {
        self.deployments.keys()
    }

    /// The deployment of the named service, or else the only one.
    pub fn select_deployment(&self, name: Option<&Name>) -> Result<Name, Problem> {
        if let Some(deployment) = name.and_then(|name| self.deployment_of(name)) {
            return Ok(deployment.clone());
        }
        let is_owner = |it: &Service| it.update.is_some() && it.copy.as_ref().is_none_or(|it| it.index == 0);
        match (name, Vec::from_iter(self.deployments()).as_slice()) {
            (None, all @ [_, _, ..]) => Err(Problem::usage("which service?")
                .hint(format!("name one of: {}", crate::model::name::list(all.iter().copied())))),
            _ => self
                .one_with("update", name.map(|it| self.first_copy(it)), is_owner)
                .map(|copy| self.service_of(&copy).clone()),
        }
    }

    /// Before the copies are made.
    pub(super) fn join_deployments(&mut self) -> Result<(), Problem> {
        for (name, service) in &self.services {
            let Some(owner) = &service.release_of else { continue };
            let wrong = |cause: String| self.wrong(&["service", name.as_str(), "release_of"], cause);
            match self.services.get(owner) {
                _ if service.update.is_some() => {
                    return Err(wrong("it has an `update` table of its own; keep one of the two".into()));
                }
                Some(other) if other.update.is_some() => {}
                Some(Service { release_of: Some(real), .. }) if real != name && real != owner => {
                    return Err(wrong(format!("{owner} runs from the releases of {real}; name that one")));
                }
                Some(_) => return Err(wrong(format!("{owner} has no `update` table, and so no releases"))),
                None => {
                    let unknown = super::unknown("service", owner, self.services.keys());
                    return Err(Problem { message: wrong(unknown.message.clone()).message, ..unknown });
                }
            }
        }
        for (name, service) in &mut self.services {
            service.deployment = service.update.as_ref().map(|_| name.clone()).or(service.release_of.clone());
        }
        Ok(())
    }

    /// Once the copies are in start order.
    pub(super) fn list_members(&mut self) {
        let owners = self.services.values().filter(|it| it.update.is_some());
        self.deployments = owners.filter_map(|it| Some((it.deployment.clone()?, Vec::new()))).collect();
        for (name, service) in &self.services {
            if let Some(members) = service.deployment.as_ref().and_then(|it| self.deployments.get_mut(it)) {
                members.push(name.clone());
            }
        }
    }
}
