//! `api`: admits one HTTP request, answers it, and exits.

mod arguments;
mod routes;
mod wire;

use anyhow::Result;
use http::{Method, StatusCode, header};
use serde_json::json;

use super::{Context, output};
use crate::config::fronts::Api;
use crate::engine::access::{self, Connection, Token};
use crate::engine::session::Caller;
use crate::files::Secrets;
use crate::model::entry::Origin;
use crate::model::error::{Problem, Status};
use crate::model::size::Size;
use crate::model::time::Span;
use crate::workspace::Workspace;
use routes::{Audience, Route};
use wire::{Request, Response};

/// A download gets `timeout`, and a second more for each of these.
const SLOWEST_PER_SECOND: Size = Size::kib(64);

pub fn run(context: &Context) -> Result<Status> {
    let (workspace, defaults) = (context.locator.open(), Api::default());
    let api = workspace.as_ref().map_or(&defaults, |workspace| &workspace.config.api);
    let mut connection = Connection::accept(api.timeout)?;
    let seat = workspace.as_ref().ok().and_then(access::take_seat);
    let response = match &workspace {
        Err(error) => concealed(error),
        Ok(_) if seat.is_none() => unavailable("too many connections"),
        Ok(workspace) => match Request::read(&mut connection) {
            Ok(request) => respond(context, workspace, &request),
            Err(refusal) => refusal,
        },
    };
    let allowance = api.timeout + Span::secs(response.length / SLOWEST_PER_SECOND.0);
    connection.answer(response.into_bytes(), allowance);
    Ok(Status::Ok)
}

fn respond(context: &Context, workspace: &Workspace, request: &Request) -> Response {
    let api = &workspace.config.api;
    if !request.header(header::HOST).is_some_and(|host| api.answers_to(host)) {
        return Response::refusal(StatusCode::MISDIRECTED_REQUEST, "this Host is not in the key api.hosts");
    }
    let origin = request.header(header::ORIGIN).filter(|origin| api.origins.iter().any(|it| it.0 == *origin));
    let mut response = admit(context, workspace, request).with(header::VARY, "Origin");
    if let Some(origin) = origin {
        response = response
            .with(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin)
            .with(header::ACCESS_CONTROL_ALLOW_HEADERS, "Authorization, Content-Type, Range")
            .with(header::ACCESS_CONTROL_EXPOSE_HEADERS, "Content-Range, Retry-After");
    }
    if request.method == Method::HEAD { response.without_body() } else { response }
}

fn admit(context: &Context, workspace: &Workspace, request: &Request) -> Response {
    let Some(route) = Route::of(&request.path) else {
        return Response::refusal(StatusCode::NOT_FOUND, "there is no such route");
    };
    let method = route.method();
    if request.method == Method::OPTIONS {
        return Response::json(StatusCode::OK, &json!({})).with(header::ALLOW, method.as_str());
    }
    if route.audience() == Audience::TokenHolders
        && let Err(refusal) = authenticate(workspace, request)
    {
        return refusal;
    }
    if request.method != method && (&request.method, &method) != (&Method::HEAD, &Method::GET) {
        return Response::refusal(StatusCode::METHOD_NOT_ALLOWED, format!("use {method}"))
            .with(header::ALLOW, method.as_str());
    }
    let patience = Some(workspace.config.api.timeout);
    let caller = Caller { origin: Origin::Api, patience, waiting: &|_| {}, ..context.caller("api") };
    route.answer(workspace, caller, request).unwrap_or_else(|error| match route.audience() {
        Audience::Anybody => concealed(&error),
        Audience::TokenHolders => failure(workspace, &Problem::of(&error)),
    })
}

fn authenticate(workspace: &Workspace, request: &Request) -> Result<(), Response> {
    let denied = || {
        Response::refusal(StatusCode::UNAUTHORIZED, "send the token as `Authorization: Bearer TOKEN`")
            .with(header::WWW_AUTHENTICATE, "Bearer")
    };
    let offered = request.header(header::AUTHORIZATION).and_then(|value| value.split_once(' '));
    let (_, offered) =
        offered.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).ok_or_else(denied)?;
    let token = Token::read(&workspace.config).map_err(|problem| failure(workspace, &problem))?;
    token.is(offered.trim()).then_some(()).ok_or_else(denied)
}

fn describe(workspace: &Workspace, problem: &Problem, body: &mut serde_json::Value) {
    let clean = |text: &String| workspace.config.redactor().clean(text);
    (body["error"], body["hint"]) = (clean(&problem.message).into(), problem.hint.as_ref().map(clean).into());
}

/// Each exit code of the command line has its status.
fn failure(workspace: &Workspace, problem: &Problem) -> Response {
    let mut body = json!({});
    describe(workspace, problem, &mut body);
    match problem.status {
        Status::Ok | Status::Bad => Response::json(StatusCode::CONFLICT, &body),
        Status::Usage => Response::json(StatusCode::BAD_REQUEST, &body),
        Status::Broken => {
            Response::json(StatusCode::SERVICE_UNAVAILABLE, &body).with(header::RETRY_AFTER, "1")
        }
    }
}

/// For a caller without a token. The cause names paths, so it goes to the log alone.
fn concealed(error: &anyhow::Error) -> Response {
    if !Connection::includes_stderr() {
        output::error(&Problem::of(error));
    }
    unavailable("the config or the state cannot be read; run `tickwarden doctor`")
}

fn unavailable(message: &str) -> Response {
    Response::refusal(StatusCode::SERVICE_UNAVAILABLE, message).with(header::RETRY_AFTER, "1")
}
