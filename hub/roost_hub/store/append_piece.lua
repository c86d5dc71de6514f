local pieces, args = ...

if redis.call('LLEN', pieces) ~= args.position then return {outcome = 'expired'} end
redis.call('RPUSH', pieces, args.piece)
redis.call('EXPIRE', pieces, args.ttl_seconds)
return {outcome = 'appended'}
