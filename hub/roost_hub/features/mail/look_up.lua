--include store/old_clock
--include features/mail/old_mailbox
return {(standing()), redis.call('HGET', certificate, 'record')}
