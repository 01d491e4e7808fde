//! Short forms of rusqlite's calls, all through its statement cache.

use anyhow::Result;
use rusqlite::{
    Connection, OptionalExtension, Params, Row, ToSql,
    types::{FromSql, FromSqlError},
};

use porch_core::ids::{Kind, ObjectId, ObjectName};

/// Queries on a connection or transaction.
pub trait Sql {
    /// Runs a statement and tells how many rows it changed.
    fn run(&self, sql: &str, params: impl Params) -> Result<usize>;

    /// Every row, as `read` makes of it.
    fn rows<T>(
        &self,
        sql: &str,
        params: impl Params,
        read: impl FnMut(&Row) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>>;

    /// The first row, if there is one.
    fn first<T>(
        &self,
        sql: &str,
        params: impl Params,
        read: impl FnOnce(&Row) -> rusqlite::Result<T>,
    ) -> Result<Option<T>>;

    /// The first column of the first row, unless there is none or it is NULL.
    fn value<T: FromSql>(&self, sql: &str, params: impl Params) -> Result<Option<T>> {
        Ok(self.first(sql, params, |row| row.get(0))?.flatten())
    }

    /// A count or sum; 0 for no rows.
    fn number(&self, sql: &str, params: impl Params) -> Result<u64> {
        Ok(self.value(sql, params)?.unwrap_or(0))
    }

    /// Whether the query has a row.
    fn any(&self, sql: &str, params: impl Params) -> Result<bool> {
        Ok(self.first(sql, params, |_| Ok(()))?.is_some())
    }

    /// The first column of every row.
    fn column<T: FromSql>(&self, sql: &str, params: impl Params) -> Result<Vec<T>> {
        self.rows(sql, params, |row| row.get(0))
    }

    /// One of the running sums.
    fn total(&self, name: &str, key: impl ToSql) -> Result<u64> {
        self.number("SELECT bytes FROM totals WHERE name = ? AND key = ?", (name, key))
    }
}

impl Sql for Connection {
    fn run(&self, sql: &str, params: impl Params) -> Result<usize> {
        Ok(self.prepare_cached(sql)?.execute(params)?)
    }

    fn rows<T>(
        &self,
        sql: &str,
        params: impl Params,
        read: impl FnMut(&Row) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>> {
        Ok(self.prepare_cached(sql)?.query_map(params, read)?.collect::<Result<_, _>>()?)
    }

    fn first<T>(
        &self,
        sql: &str,
        params: impl Params,
        read: impl FnOnce(&Row) -> rusqlite::Result<T>,
    ) -> Result<Option<T>> {
        Ok(self.prepare_cached(sql)?.query_row(params, read).optional()?)
    }
}

/// The object named by the columns `kind` and `name`.
pub fn object_id(row: &Row) -> rusqlite::Result<ObjectId> {
    let kind =
        Kind::from_folder(row.get_ref("kind")?.as_str()?).ok_or(FromSqlError::InvalidType)?;
    Ok(ObjectId { kind, name: ObjectName(row.get("name")?) })
}
