local login, args = ...

if redis.call('HSETNX', login, 'secret_hash', args.secret_hash) == 0 then
  return {outcome = 'code_taken'}
end
redis.call('HSET', login, 'client', args.client)
redis.call('EXPIRE', login, args.ttl_seconds)
return {outcome = 'started'}
