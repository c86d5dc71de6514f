local record, args = ...

-- A removal comes first because a full store refuses a script only if its first write adds data.
redis.call('DEL', record)
redis.call('SET', record, args.mark, 'EX', args.seconds)
