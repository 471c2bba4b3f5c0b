package zilliztech.spark.milvus

import zilliztech.spark.milvus.MilvusOptions.{MILVUS_COLLECTION_NAME, MILVUS_DATABASE_NAME}

/** The path of `load` and `save`, which is `name` or `database.name`. */
private[milvus] object CollectionPath {
  private val Parts = """(?:([\w$-]+)\.)?([\w$-]+)""".r

  /** The settings with no path, and its collection in the options that name one. */
  def resolve(settings: Settings): Settings = {
    val rest = settings -- Set(OptionKeys.Path, OptionKeys.Paths)
    settings.text(OptionKeys.Path).orElse(settings.text(OptionKeys.Paths)).fold(rest)(named(rest, _))
  }

  def named(settings: Settings, path: String): Settings = (path, settings.text(MILVUS_COLLECTION_NAME)) match {
    case (Parts(database, collection), other) if other.forall(_ == collection) =>
      for (chosen <- settings.text(MILVUS_DATABASE_NAME) if database != null && chosen != database) {
        refuse(s"""the path "$path" and $MILVUS_DATABASE_NAME "$chosen" name two databases: leave one out""")
      }
      val within = Option(database).fold(settings)(settings.updated(MILVUS_DATABASE_NAME, _))
      within.updated(MILVUS_COLLECTION_NAME, collection)
    case (_, Some(other)) =>
      Log.warnOnce(s"""using collection "$other" of $MILVUS_COLLECTION_NAME, though the path is "$path"""")
      settings
    case _ => refuse(s"""the path must name one collection, as NAME or DATABASE.NAME, and "$path" does not""")
  }

  def warnIfUnnamed(settings: Settings): Unit = if (settings.text(MILVUS_COLLECTION_NAME).isEmpty) {
    Log.warn(
      s"""no collection is named, so "${settings.collection}" is used: give a path, or $MILVUS_COLLECTION_NAME"""
    )
  }

  private def refuse(message: String): Nothing = throw new IllegalArgumentException(message)
}
