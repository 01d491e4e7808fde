//! An S3 bucket. `object_store` signs, retries and turns the pages of listings.

use std::{ops::Range, sync::Arc, time::Duration};

use anyhow::Result;
use futures::{StreamExt, TryStreamExt, future::BoxFuture};
use object_store::{
    Error, GetOptions, GetRange, ObjectStore, ObjectStoreExt, PutPayloadMut, RetryConfig,
    aws::{AmazonS3, AmazonS3Builder, Checksum},
    path::Path,
    prefix::PrefixStore,
};
use porch_core::{limits::MIB, text::printable};

use crate::{
    address::{Address, BucketName},
    http::{self, Client},
    keys::Keys,
    place::{Chunks, Fault, Place, Visit},
};

/// A longer file goes in parts, so that it is never all in memory. Packs are shorter as a rule.
const WHOLE_BYTES_MAX: u64 = 24 * MIB;
const PART_BYTES: usize = 16 << 20;
/// Enough to sit out throttling, and short enough for a person who has mistyped a port.
const RETRIES: usize = 6;
const RETRY_FOR: Duration = Duration::from_secs(60);

pub struct Bucket {
    store: PrefixStore<AmazonS3>,
    address: Address,
    keys: Arc<Keys>,
}

impl Bucket {
    pub fn new(name: &BucketName, keys: &Keys, client: Client) -> Result<Self> {
        // Without keys, the library would ask a cloud's metadata service for some.
        keys.check()?;
        let mut builder = AmazonS3Builder::new()
            .with_http_connector(client)
            .with_endpoint(&name.endpoint)
            .with_bucket_name(&name.bucket)
            .with_region(name.region().or(keys.region.as_deref()).unwrap_or("us-east-1"))
            .with_access_key_id(&keys.id)
            .with_secret_access_key(&keys.secret)
            // A bucket with Object Lock takes nothing without one.
            .with_checksum_algorithm(Checksum::SHA256)
            // A single deletion tells plainly whether it was allowed.
            .with_disable_bulk_delete(true)
            .with_retry(RetryConfig {
                max_retries: RETRIES,
                retry_timeout: RETRY_FOR,
                ..RetryConfig::default()
            });
        if let Some(token) = &keys.token {
            builder = builder.with_token(token);
        }
        let store = PrefixStore::new(builder.build()?, Path::parse(&name.prefix)?);
        Ok(Self { store, address: Address::Bucket(name.clone()), keys: Arc::new(keys.clone()) })
    }

    fn explain(&self, doing: &'static str) -> impl Fn(Error) -> anyhow::Error + use<> {
        let keys = self.keys.clone();
        move |error| {
            let (fault, words) = explained(doing, &error.to_string(), &http::cause(&error));
            fault.because(printable(&keys.hide_in(&words)))
        }
    }

    async fn put_in_parts(&self, path: &Path, mut chunks: Chunks<'_>) -> Result<()> {
        let explain = self.explain("write to");
        let mut upload = self.store.put_multipart(path).await.map_err(&explain)?;
        let sent = async {
            let mut part = PutPayloadMut::new();
            while let Some(chunk) = chunks.try_next().await? {
                part.push(chunk);
                if part.content_length() >= PART_BYTES {
                    upload.put_part(std::mem::take(&mut part).freeze()).await.map_err(&explain)?;
                }
            }
            if !part.is_empty() {
                upload.put_part(part.freeze()).await.map_err(&explain)?;
            }
            upload.complete().await.map(drop).map_err(&explain)
        };
        let outcome = sent.await;
        if outcome.is_err() {
            // If this fails too, the bucket's rule for unfinished uploads takes the parts.
            let _ = upload.abort().await;
        }
        outcome
    }
}

/// What to make of the library's `message`, which has the server's answer in it if there was one.
fn explained(doing: &str, message: &str, cause: &str) -> (Fault, String) {
    let element = |name: &str| {
        let (_, rest) = message.split_once(&format!("<{name}>"))?;
        Some(rest.split('<').next()?.trim_end_matches('.').chars().take(200).collect::<String>())
    };
    let Some(code) = element("Code") else {
        return match message.contains("redirect") || message.contains("301 Moved") {
            true => (
                Fault::Refused,
                "the bucket is in another region; name that region's endpoint".to_owned(),
            ),
            false => {
                let cause: String = cause.chars().take(200).collect();
                (Fault::Silent, format!("the bucket's server gives no usable answer ({cause})"))
            }
        };
    };
    let said = element("Message").unwrap_or_default();
    let lower = format!("{code} {said}").to_ascii_lowercase();
    let next = match &*code {
        _ if ["quota", "cap exceeded", "storagefull"].iter().any(|it| lower.contains(it)) => {
            "it is full; give it more room, or raise its cap"
        }
        "SlowDown" | "ServiceUnavailable" | "InternalError" | "RequestTimeout"
        | "TooManyRequests" => {
            return (Fault::Silent, format!("the bucket's server is busy ({code})"));
        }
        "NoSuchBucket" => "there is no such bucket; make it first, and check its name",
        "InvalidAccessKeyId" | "SignatureDoesNotMatch" | "ExpiredToken" | "InvalidToken" => {
            "the key is wrong or has ended; give one that works"
        }
        "RequestTimeTooSkewed" => "this machine's clock is wrong; set it",
        "AuthorizationHeaderMalformed" | "PermanentRedirect" => {
            "it is in another region; name that region's endpoint, or set AWS_REGION"
        }
        _ => "check that the key may list, read and write it",
    };
    (Fault::Refused, format!("cannot {doing} the bucket ({code}: {said}): {next}"))
}

impl Place for Bucket {
    fn whereabouts(&self) -> String {
        self.address.to_string()
    }

    fn top(&self) -> BoxFuture<'_, Result<Vec<String>>> {
        Box::pin(async {
            let found = self.store.list_with_delimiter(None).await.map_err(self.explain("list"))?;
            let files = found.objects.into_iter().map(|it| it.location);
            Ok(files.chain(found.common_prefixes).map(|it| it.to_string()).collect())
        })
    }

    fn list<'a>(&'a self, folder: &'a str, visit: Visit<'a>) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            let mut files = self.store.list(Some(&folder.into()));
            while let Some(file) = files.try_next().await.map_err(self.explain("list"))? {
                visit(file.location.as_ref(), file.size);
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
            let options =
                GetOptions { range: range.map(GetRange::Bounded), ..GetOptions::default() };
            match self.store.get_opts(&path.into(), options).await {
                Ok(file) => Ok(Some(file.into_stream().map_err(self.explain("read")).boxed())),
                // A proxy, or a bucket that is gone, says "not found" too.
                Err(error @ Error::NotFound { .. }) if error.to_string().contains("NoSuchKey") => {
                    Ok(None)
                }
                Err(error) => Err(self.explain("read")(error)),
            }
        })
    }

    fn put<'a>(&'a self, path: &'a str, len: u64, chunks: Chunks<'a>) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            if len > WHOLE_BYTES_MAX {
                return self.put_in_parts(&path.into(), chunks).await;
            }
            let whole = chunks.try_collect::<Vec<_>>().await?.into_iter().collect();
            self.store.put(&path.into(), whole).await.map(drop).map_err(self.explain("write to"))
        })
    }

    fn remove<'a>(&'a self, path: &'a str) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            match self.store.delete(&path.into()).await {
                Ok(()) | Err(Error::NotFound { .. }) => Ok(()),
                Err(error) => Err(self.explain("delete from")(error)),
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_answer_gets_its_next_step_and_only_its_message_is_quoted() {
        for (code, said, fault, next) in [
            (
                "AccessDenied",
                "Cannot upload files, storage cap exceeded.",
                Fault::Refused,
                "is full",
            ),
            ("XMinioAdminBucketQuotaExceeded", "Bucket quota exceeded", Fault::Refused, "is full"),
            ("AccessDenied", "not entitled", Fault::Refused, "may list, read and write"),
            ("SlowDown", "Please reduce your request rate.", Fault::Silent, "busy"),
            ("AuthorizationHeaderMalformed", "expecting 'eu-west-1'", Fault::Refused, "region"),
        ] {
            let answer =
                format!("<Error><Code>{code}</Code><Message>{said}</Message><StringToSign>x7x");
            let (found, words) = explained("write to", &answer, "");
            assert!(found == fault && words.contains(next) && !words.contains("x7x"), "{words}");
        }
    }
}
