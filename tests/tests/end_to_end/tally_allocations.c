/* Preloaded, it adds a byte to the file $TALLY each time a worker thread calls the allocator. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *memory, size_t size);
void *__libc_memalign(size_t alignment, size_t size);
void __libc_free(void *memory);

static void tally(void)
{
	char thread[16] = {0};
	int file;

	prctl(PR_GET_NAME, thread);
	if (strncmp(thread, "worker-", 7) != 0)
		return;
	file = open(getenv("TALLY"), O_WRONLY | O_APPEND);
	if (write(file, ".", 1) != 1)
		abort();
	close(file);
}

void *malloc(size_t size)
{
	tally();
	return __libc_malloc(size);
}

void *calloc(size_t count, size_t size)
{
	tally();
	return __libc_calloc(count, size);
}

void *realloc(void *memory, size_t size)
{
	tally();
	return __libc_realloc(memory, size);
}

int posix_memalign(void **memory, size_t alignment, size_t size)
{
	tally();
	*memory = __libc_memalign(alignment, size);
	return *memory == NULL ? ENOMEM : 0;
}

void free(void *memory)
{
	tally();
	__libc_free(memory);
}
