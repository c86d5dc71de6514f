-- The store's time in microseconds, and how many messages are pending at that time.
--include store/old_clock
--include features/mail/old_mailbox
return {time[1] * 1000000 + time[2], redis.call('ZCOUNT', pending, '(' .. now, '+inf')}
