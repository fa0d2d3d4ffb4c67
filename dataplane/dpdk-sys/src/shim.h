/* Callable forms of the DPDK functions and constants that exist only in its headers. */
#include <rte_cycles.h>
#include <rte_dev.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_lcore.h>
#include <rte_malloc.h>
#include <rte_mbuf.h>
#include <rte_timer.h>
#include <rte_version.h>

static const uint64_t SPANWIRE_RSS_FLOWS = RTE_ETH_RSS_IP | RTE_ETH_RSS_TCP | RTE_ETH_RSS_UDP |
					   RTE_ETH_RSS_MPLS | RTE_ETH_RSS_C_VLAN | RTE_ETH_RSS_S_VLAN;
static const uint64_t SPANWIRE_RSS_MPLS = RTE_ETH_RSS_MPLS;

uint16_t spanwire_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count);
uint16_t spanwire_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count);
/* As rte_pktmbuf_pool_create, but buffers may cross pages, so no device can reach them by DMA. */
struct rte_mempool *spanwire_dense_pool(const char *name, unsigned count, unsigned cache, uint16_t size);
struct rte_mbuf *spanwire_mbuf_alloc(struct rte_mempool *pool);
void spanwire_mbuf_free(struct rte_mbuf *mbuf);
int spanwire_mbuf_linearize(struct rte_mbuf *mbuf);
int spanwire_errno(void);

/* The layout of struct rte_eth_link differs between releases. */
int spanwire_link(uint16_t port, uint32_t *megabits);

/* What LACP knows of one member of a bond. */
struct spanwire_lacp {
	uint8_t actor_state;
	uint8_t partner_system[6];
	uint16_t partner_key;
};

/* A bond that runs LACP. Returns its port. */
int spanwire_bond_create(const char *name);
/* DPDK 23.11 renamed the calls behind these two. */
int spanwire_bond_add(uint16_t bond, uint16_t member);
int spanwire_bond_lacp(uint16_t bond, uint16_t member, struct spanwire_lacp *lacp);

/* Sends DPDK's log to `sink` instead of standard error and syslog. */
int spanwire_redirect_log(void (*sink)(const char *text, size_t length));
