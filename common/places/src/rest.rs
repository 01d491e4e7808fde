//! A server of restic's REST protocol, which is only read.

use std::{env, ops::Range};

use anyhow::{Context, Result, anyhow, bail, ensure};
use data_encoding::BASE64;
use futures::{StreamExt, TryStreamExt, future::BoxFuture};
use http_body_util::{BodyExt, Limited};
use hyper::{Request, StatusCode, header};
use object_store::client::{HttpError, HttpRequestBody, HttpResponse};
use percent_encoding::percent_decode_str;
use porch_core::{ids::Kind, limits};
use serde::Deserialize;
use url::Url;

use crate::{
    address::Address,
    http::{self, Client},
    place::{Chunks, Fault, Place, Visit},
};

/// The version of the protocol whose listings have lengths.
const VERSION_2: &str = "application/vnd.x.restic.rest.v2";
const READ_ONLY: &str = "Porch only reads from a REST server";

pub struct Rest {
    client: Client,
    /// Without the login.
    url: Url,
    login: Option<String>,
}

#[derive(Deserialize)]
struct Listed {
    name: String,
    size: u64,
}

impl Rest {
    pub fn new(url: &str, client: Client) -> Result<Self> {
        let mut url = Url::parse(url)?;
        let part = |written: &str, variable| match written {
            "" => env::var(variable).unwrap_or_default(),
            _ => percent_decode_str(written).decode_utf8_lossy().into_owned(),
        };
        let user = part(url.username(), "RESTIC_REST_USERNAME");
        let password = part(url.password().unwrap_or_default(), "RESTIC_REST_PASSWORD");
        let login = format!("Basic {}", BASE64.encode(format!("{user}:{password}").as_bytes()));
        url.set_username("").and(url.set_password(None)).ok().context("that URL has no host")?;
        Ok(Self { client, url, login: (!user.is_empty()).then_some(login) })
    }

    async fn ask(&self, path: &str, range: Option<&Range<u64>>) -> Result<Option<HttpResponse>> {
        let mut request =
            Request::get(self.url.join(path)?.as_str()).header(header::ACCEPT, VERSION_2);
        if let Some(login) = &self.login {
            request = request.header(header::AUTHORIZATION, login);
        }
        if let Some(Range { start, end }) = range {
            request =
                request.header(header::RANGE, format!("bytes={start}-{}", end.saturating_sub(1)));
        }
        let response =
            self.client.ask(request.body(HttpRequestBody::empty())?).await.map_err(silent)?;
        match response.status() {
            StatusCode::NOT_FOUND => Ok(None),
            StatusCode::OK if range.is_none_or(|range| range.start == 0) => Ok(Some(response)),
            StatusCode::PARTIAL_CONTENT => Ok(Some(response)),
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => Err(Fault::Refused.because(
                "the server refuses the login; put it in the URL, or in RESTIC_REST_USERNAME and RESTIC_REST_PASSWORD",
            )),
            status => Err(Fault::Refused.because(format!("the server answers {status}; check the URL"))),
        }
    }
}

fn silent(error: HttpError) -> anyhow::Error {
    Fault::Silent.because(format!("the server gives no usable answer ({})", http::cause(&error)))
}

impl Place for Rest {
    fn whereabouts(&self) -> String {
        Address::Rest(self.url.to_string()).to_string()
    }

    fn top(&self) -> BoxFuture<'_, Result<Vec<String>>> {
        Box::pin(async {
            let config = Kind::Config.folder();
            let is_there = self.ask(config, None).await?.is_some();
            Ok(Kind::ALL.iter().filter(|_| is_there).map(|kind| kind.folder().to_owned()).collect())
        })
    }

    fn list<'a>(&'a self, folder: &'a str, visit: Visit<'a>) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            ensure!(Kind::from_folder(folder).is_some(), "a REST server has no folder {folder}");
            let Some(response) = self.ask(&format!("{folder}/"), None).await? else {
                return Ok(());
            };
            let body = Limited::new(response.into_body(), limits::CHECKPOINT_BYTES_MAX as usize);
            let body = body.collect().await.map_err(|error| anyhow!(http::cause(&*error)))?;
            let listed: Option<Vec<Listed>> = serde_json::from_slice(&body.to_bytes())
                .context("the server's listing is not of restic's protocol; check the URL")?;
            for Listed { name, size } in listed.unwrap_or_default() {
                visit(&format!("{folder}/{name}"), size);
            }
            Ok(())
        })
    }

    fn get<'a>(
        &'a self,
        path: &'a str,
        range: Option<Range<u64>>,
    ) -> BoxFuture<'a, Result<Option<Chunks<'static>>>> {
        Box::pin(async move {
            // The protocol has no folders among the packs.
            let flat = path.split_once('/').zip(path.rsplit_once('/'));
            let flat =
                flat.map_or(path.to_owned(), |((folder, _), (_, name))| format!("{folder}/{name}"));
            let response = self.ask(&flat, range.as_ref()).await?;
            Ok(response.map(|it| it.into_body().bytes_stream().map_err(silent).boxed()))
        })
    }

    fn put<'a>(&'a self, _: &'a str, _: u64, _: Chunks<'a>) -> BoxFuture<'a, Result<()>> {
        Box::pin(async { bail!(READ_ONLY) })
    }

    fn remove<'a>(&'a self, _: &'a str) -> BoxFuture<'a, Result<()>> {
        Box::pin(async { bail!(READ_ONLY) })
    }
}
