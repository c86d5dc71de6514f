--include lib/clock
--include lib/mailbox
return {(standing()), redis.call('HGET', certificate, 'record')}
