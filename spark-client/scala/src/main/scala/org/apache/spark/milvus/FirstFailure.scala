package org.apache.spark.milvus

import scala.util.Try

import org.apache.spark.rpc.{RpcCallContext, RpcEndpoint, RpcEnv}
import org.apache.spark.util.RpcUtils
import org.apache.spark.{SparkContext, SparkEnv, TaskContext}

/** Not for users. Spark reports only a task's last failure, so a repeated attempt asks the driver for the first. */
object FirstFailure {
  private val Name = "milvus-flight-first-failure"
  private val served = new java.util.WeakHashMap[SparkContext, Unit]

  /** On the driver, before tasks start. */
  def serve(): Unit = synchronized {
    for (context <- SparkContext.getActive if !served.containsKey(context)) {
      served.put(context, ())
      context.env.rpcEnv.setupEndpoint(Name, new Answers(context.env.rpcEnv))
    }
  }

  /** What ended the earliest attempt of this task, or else of any task of its stage. */
  def of(task: TaskContext): Option[String] = Try {
    val driver = RpcUtils.makeDriverRef(Name, SparkEnv.get.conf, SparkEnv.get.rpcEnv)
    driver.askSync[Option[String]]((task.stageId(), task.partitionId()))
  }.toOption.flatten

  private final class Answers(override val rpcEnv: RpcEnv) extends RpcEndpoint {
    override def receiveAndReply(call: RpcCallContext): PartialFunction[Any, Unit] = {
      case (stage: Int, partition: Int) => call.reply(SparkContext.getActive.flatMap(find(_, stage, partition)))
    }
  }

  private def find(context: SparkContext, stage: Int, partition: Int): Option[String] = {
    Try(context.listenerBus.waitUntilEmpty())
    val failed = context.statusStore.taskList(stage, 0, Int.MaxValue).filter(_.errorMessage.nonEmpty)
    failed.sortBy(task => (task.index != partition, task.taskId)).headOption.map { task =>
      val isFrame = (line: String) => line.startsWith("\tat ") || line.startsWith("\t... ")
      task.errorMessage.get.split('\n').filterNot(isFrame).mkString("\n")
    }
  }
}
