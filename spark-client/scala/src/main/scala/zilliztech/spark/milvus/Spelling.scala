package zilliztech.spark.milvus

import java.util.Locale

/** Finds the documented key of each option as it was typed, and warns of those that have no effect. */
private[milvus] object Spelling {
  private val full = (OptionKeys.all ++ OptionKeys.ofSpark).map(key => lower(key) -> key).toMap

  private val short = OptionKeys.all.map(key => lower(key.stripPrefix("milvus.")) -> key).toMap ++ Map(
    "collection" -> MilvusOptions.MILVUS_COLLECTION_NAME,
    "database" -> MilvusOptions.MILVUS_DATABASE_NAME,
    "partition" -> MilvusOptions.MILVUS_PARTITION_NAME,
    "overwriteschema" -> OptionKeys.ReplaceSchema
  )

  // A job that copies from a SQL database may pass that one's options along.
  private val SignsOfJdbc = Seq("dbtable", "driver", "url", "user")
  private val AlsoJdbcs = Set("host", "port", "username", "password", "database")

  def resolve(options: Map[String, String]): Map[String, String] = {
    val trimmed = options.toList.collect { case (key, value) if value != null => key.trim -> value.trim }
    val (inFull, others) = trimmed.partition { case (typed, _) => full.contains(lower(typed)) }
    val (inShort, unknown) = others.partition { case (typed, _) => short.contains(lower(typed)) }
    unknown.foreach { case (typed, _) => warnUnknown(typed) }
    val signOfJdbc = SignsOfJdbc.find(sign => unknown.exists { case (typed, _) => lower(typed) == sign })
    val prefixed = inFull.map { case (typed, value) => full(lower(typed)) -> value }.toMap
    // pymilvus has a `user` too, and passing over its database would hit a namesake in another.
    val hasShortName = trimmed.exists { case (typed, _) => Set(OptionKeys.Path, "collection")(lower(typed)) }
    val hasFullName = prefixed.contains(MilvusOptions.MILVUS_COLLECTION_NAME)
    val isLikePymilvus = signOfJdbc.contains("user") && hasShortName && !hasFullName
    val ofJdbc = if (isLikePymilvus) AlsoJdbcs - "database" else AlsoJdbcs
    inShort.sorted.foldLeft(prefixed) { case (resolved, (typed, value)) =>
      val key = short(lower(typed))
      val standing = resolved.get(key).filter(_.nonEmpty)
      if (signOfJdbc.nonEmpty && ofJdbc(lower(typed))) {
        val why = s"beside ${signOfJdbc.get} it is taken for JDBC's: ours is $key"
        if (standing.isEmpty) Log.warnOnce(s"option $typed has no effect, since $why")
        resolved
      } else {
        val differs = value.nonEmpty && standing.exists(_ != value)
        if (differs) Log.warnOnce(s"option $typed has no effect, since $key is given too and differs")
        resolved.updated(key, standing.getOrElse(value))
      }
    }
  }

  /** A catalog has no options but ours, so any other is a mistake. */
  def ofCatalog(options: Map[String, String]): Map[String, String] = options.map { case (typed, value) =>
    (if (isPrefixed(typed) || short.contains(lower(typed))) typed else s"milvus.$typed") -> value
  }

  private def isPrefixed(typed: String) = Seq("milvus.", "zillizcloud.").exists(lower(typed).startsWith)

  /** Spark adds keys of its own, so one outside our prefixes has to be a near miss, or the end of one of ours. */
  private def warnUnknown(typed: String): Unit = if (!SignsOfJdbc.contains(lower(typed))) {
    val word = lower(typed)
    val spellings = if (isPrefixed(typed)) full else short ++ full
    val nearest = spellings.keys.toSeq.sorted.minBy(distance(word, _))
    val isNear = isPrefixed(typed) || distance(word, nearest) <= (word.length / 5).min(2)
    val ending = OptionKeys.all.toSeq.sorted.find(lower(_).endsWith(s".$word"))
    for (meant <- ending.orElse(Some(spellings(nearest)).filter(_ => isNear))) {
      Log.warnOnce(s"option $typed is not known and has no effect; did you mean $meant?")
    }
  }

  private def lower(key: String) = key.toLowerCase(Locale.ROOT)

  /** Levenshtein's. */
  private def distance(a: String, b: String): Int =
    a.foldLeft(Vector.range(0, b.length + 1)) { (above, letter) =>
      b.indices.foldLeft(Vector(above.head + 1)) { (row, j) =>
        row :+ (row.last + 1).min(above(j + 1) + 1).min(above(j) + (if (letter == b(j)) 0 else 1))
      }
    }.last
}
