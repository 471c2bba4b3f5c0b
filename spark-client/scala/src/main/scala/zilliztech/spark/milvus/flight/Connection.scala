package zilliztech.spark.milvus.flight

import java.nio.charset.StandardCharsets.UTF_8
import java.util.Base64

import com.fasterxml.jackson.databind.JsonNode
import io.grpc.Metadata
import org.apache.spark.sql.types.StructType

import zilliztech.spark.milvus.MilvusOptions.MILVUS_TOKEN
import zilliztech.spark.milvus.arrow.{SchemaCodec, SparkTypes}
import zilliztech.spark.milvus.{Json, OptionKeys, Log, Settings}

/** A planned read. `rows` is empty where deletes or a filter leave it open, and `report` is the server's account. */
private[milvus] final case class Plan(
    schema: StructType,
    tickets: Seq[Array[Byte]],
    rows: Option[Long],
    report: JsonNode
)

/** The calls of docs/protocol.md. It holds nothing open, and a copy on an executor finds its own embedded server. */
private[milvus] final class Connection(settings: Settings) extends Serializable {
  // Embedded servers that share the driver's key serve each other's tickets.
  private val ticketKey = Connection.TicketKey
  @volatile private var versionChecked = false

  def schema(command: JsonNode): StructType =
    unary("GetSchema", descriptor(command))(reply => toSpark(reply.bytes(Proto.Content)))

  def plan(command: JsonNode): Plan = unary("GetFlightInfo", descriptor(command)) { info =>
    val tickets = info.all(Proto.Info.Endpoint).map { endpoint =>
      new Proto.Message(new Proto.Message(endpoint).bytes(Proto.Content)).bytes(Proto.Content).toArray
    }
    val rows = Some(info.long(Proto.Info.TotalRecords)).filter(_ >= 0)
    Plan(toSpark(info.bytes(Proto.Info.Schema)), tickets, rows, json(info.bytes(Proto.Info.AppMetadata)))
  }

  /** Returns the action's last result, having logged its progress and warnings. */
  def action(name: String, body: JsonNode): JsonNode = {
    checkVersion()
    act(name, body)
  }

  /** The caller reads the batches and closes them. */
  def get(ticket: Array[Byte]): Messages = {
    val target = server
    val headers = headersFor(target)
    target.dialLocally().map(LocalSocket.request(target, _, headers, ticket)).getOrElse {
      Messages.of(open("DoGet") { call =>
        call.send(Proto.field(Proto.Content, ticket))
        call.doneSending()
      })
    }
  }

  /** The caller sends the batches, reads the result and closes the call. */
  def put(command: JsonNode, schemaHeader: Array[Byte]): Call = open("DoPut") {
    _.send(Proto.field(Proto.Data.Descriptor, descriptor(command)) ++ Proto.field(Proto.Data.Header, schemaHeader))
  }

  /** Sends a binlog. The caller reads the batches and closes the call. */
  def exchange(command: JsonNode, file: java.io.InputStream): Call = open("DoExchange") { call =>
    call.send(Proto.field(Proto.Data.Descriptor, descriptor(command)))
    val chunk = new Array[Byte](1 << 20)
    for (count <- Iterator.continually(file.read(chunk)).takeWhile(_ >= 0)) {
      call.send(Proto.field(Proto.Data.AppMetadata, Seq(Bytes(chunk, 0, count))))
    }
    call.doneSending()
  }

  private def descriptor(command: JsonNode) = Proto.descriptor(Json.mapper.writeValueAsBytes(command))

  private def toSpark(schema: Bytes) = SparkTypes.toSpark(SchemaCodec.fromStream(schema))

  private def json(content: Bytes) = Json.mapper.readTree(content.toArray)

  private def unary[T](method: String, request: Proto.Parts)(read: Proto.Message => T): T = {
    checkVersion()
    replies(method, request)(read).last
  }

  private def act(name: String, body: JsonNode): JsonNode = {
    val request = Proto.field(Proto.Action.Type, name.getBytes(UTF_8)) ++
      Proto.field(Proto.Action.Body, Json.mapper.writeValueAsBytes(body))
    replies("DoAction", request) { reply =>
      val result = json(reply.bytes(Proto.Content))
      if (result.has("progress")) Log.info(s"$name of ${body.path("collection").asText}: ${result.get("progress")}%")
      Json.strings(result.path("warnings")).foreach(Log.warnOnce)
      result
    }.last
  }

  /** At least one. */
  private def replies[T](method: String, request: Proto.Parts)(read: Proto.Message => T): List[T] = {
    val call = dial(method)
    try {
      call.send(request)
      call.doneSending()
      val all = Iterator.continually(call.receive()).takeWhile(_.nonEmpty).map(reply => read(reply.get)).toList
      if (all.isEmpty) Bytes.malformed(s"$method had no answer") else all
    } finally call.close()
  }

  private def open(method: String)(begin: Call => Unit): Call = {
    checkVersion()
    val call = dial(method)
    try begin(call)
    catch {
      case failure: Throwable =>
        call.close()
        throw failure
    }
    call
  }

  private def checkVersion(): Unit = if (!versionChecked) {
    val version = act("version", Json.obj())
    val protocol = version.path("protocol").asInt
    if (protocol < Connection.Protocol) {
      throw new FlightException(
        "FAILED_PRECONDITION",
        s"the server at ${server.uri} is milvus-flight ${version.path("version").asText}, which is too old: " +
          s"it speaks protocol $protocol and this jar needs ${Connection.Protocol}. Upgrade the server"
      )
    }
    versionChecked = true
  }

  private def server: Server = settings.text(OptionKeys.FlightUri) match {
    case Some(uri) => new SharedServer(uri, settings)
    // Blank values stay, since a root path can be empty.
    case None => EmbeddedServers.get(settings.only(OptionKeys.forServer).typed, ticketKey)
  }

  private def dial(method: String): Call = {
    val target = server
    val metadata = new Metadata
    for ((name, value) <- headersFor(target))
      metadata.put(Metadata.Key.of(name, Metadata.ASCII_STRING_MARSHALLER), value)
    new Call(target, method, metadata)
  }

  private def headersFor(target: Server): Map[String, String] = {
    def printable(value: String, option: String): String =
      if (value.forall(c => c >= ' ' && c <= '~')) value
      else throw new IllegalArgumentException(s"option $option may hold only printable ASCII characters")
    val token = settings.text(MILVUS_TOKEN).getOrElse(s"${settings.username}:${settings.password}")
    val authorization =
      if (token.contains(":")) s"Basic ${Base64.getEncoder.encodeToString(token.getBytes(UTF_8))}" else s"Bearer $token"
    Map("authorization" -> printable(authorization, MILVUS_TOKEN)) ++
      target.accessToken.map("x-access-token" -> printable(_, OptionKeys.FlightAccessToken))
  }
}

private object Connection {
  private val Protocol = 1
  private val TicketKey = EmbeddedServer.secret()
}
