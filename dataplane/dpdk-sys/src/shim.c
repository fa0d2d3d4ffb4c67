#define _GNU_SOURCE
/* The renamed bonding calls are marked experimental in 23.11. */
#define ALLOW_EXPERIMENTAL_API
#include "shim.h"

#include <rte_eth_bond.h>
#include <rte_eth_bond_8023ad.h>
#include <rte_log.h>
#include <stdio.h>
#include <string.h>

#if RTE_VERSION < RTE_VERSION_NUM(23, 11, 0, 0)
#define rte_eth_bond_member_add rte_eth_bond_slave_add
#define rte_eth_bond_8023ad_member_info rte_eth_bond_8023ad_slave_info
#endif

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

int spanwire_mbuf_linearize(struct rte_mbuf *mbuf)
{
	return rte_pktmbuf_linearize(mbuf);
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

int spanwire_bond_create(const char *name)
{
	return rte_eth_bond_create(name, BONDING_MODE_8023AD, (uint8_t)SOCKET_ID_ANY);
}

int spanwire_bond_add(uint16_t bond, uint16_t member)
{
	return rte_eth_bond_member_add(bond, member);
}

int spanwire_bond_lacp(uint16_t bond, uint16_t member, struct spanwire_lacp *lacp)
{
	struct rte_eth_bond_8023ad_member_info info;
	int result = rte_eth_bond_8023ad_member_info(bond, member, &info);

	if (result < 0)
		return result;
	lacp->actor_state = info.actor_state;
	memcpy(lacp->partner_system, &info.partner.system, sizeof(lacp->partner_system));
	lacp->partner_key = rte_be_to_cpu_16(info.partner.key);
	return 0;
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
