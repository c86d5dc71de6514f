--include store/clock
--include features/mail/mailbox
return {(standing()), redis.call('HGET', certificate, 'record')}
