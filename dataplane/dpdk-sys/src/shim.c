#define _GNU_SOURCE
#include "shim.h"

#include <rte_log.h>
#include <stdio.h>

uint16_t spanwire_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count)
{
	return rte_eth_rx_burst(port, queue, mbufs, count);
}

uint16_t spanwire_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count)
{
	return rte_eth_tx_burst(port, queue, mbufs, count);
}

struct rte_mempool *spanwire_dense_pool(const char *name, unsigned count, unsigned cache, uint16_t size)
{
	struct rte_pktmbuf_pool_private private = {.mbuf_data_room_size = size};

	return rte_mempool_create(name, count, sizeof(struct rte_mbuf) + size, cache, sizeof(private),
				  rte_pktmbuf_pool_init, &private, rte_pktmbuf_init, NULL, SOCKET_ID_ANY,
				  RTE_MEMPOOL_F_NO_IOVA_CONTIG);
}

struct rte_mbuf *spanwire_mbuf_alloc(struct rte_mempool *pool)
{
	return rte_pktmbuf_alloc(pool);
}

void spanwire_mbuf_free(struct rte_mbuf *mbuf)
{
	rte_pktmbuf_free(mbuf);
}

int spanwire_errno(void)
{
	return rte_errno;
}

int spanwire_link(uint16_t port, uint32_t *megabits)
{
	struct rte_eth_link link = {0};
	int result = rte_eth_link_get_nowait(port, &link);

	if (result < 0)
		return result;
	*megabits = link.link_speed == RTE_ETH_SPEED_NUM_UNKNOWN ? 0 : link.link_speed;
	return link.link_status == RTE_ETH_LINK_UP;
}

static void (*log_sink)(const char *text, size_t length);

static ssize_t write_log(void *cookie __rte_unused, const char *text, size_t length)
{
	log_sink(text, length);
	return length;
}

int spanwire_redirect_log(void (*sink)(const char *text, size_t length))
{
	FILE *stream = fopencookie(NULL, "w", (cookie_io_functions_t){.write = write_log});

	if (stream == NULL)
		return -1;
	log_sink = sink;
	return rte_openlog_stream(stream);
}
